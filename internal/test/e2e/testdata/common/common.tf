# What every policy under testdata starts from.

terraform {
  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

variable "gateway_url" {
  type = string
}

variable "server_url" {
  type = string
}

resource "mcpgate_host" "acme" {
  name = "acme"
  url  = var.gateway_url
}

resource "mcpgate_server" "upstream" {
  host = mcpgate_host.acme.name
  name = "upstream"
  url  = var.server_url
}
