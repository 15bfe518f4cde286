terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }

  # Add a backend before the workflow runs: a runner keeps no state.
}

# It reads MCPGATE_ENDPOINT and MCPGATE_ADMIN_TOKEN, as the mcpgate command does.
provider "mcpgate" {}

resource "mcpgate_host" "acme" {
  name = var.host
  url  = var.gateway_url
}

locals {
  # Written by `mcpgate tools lock`.
  pins = jsondecode(file("${path.module}/mcpgate.lock.json")).pins
}

resource "mcpgate_server" "tracker" {
  for_each = { staging = var.staging_url, prod = var.prod_url }

  host = mcpgate_host.acme.name
  name = each.key
  url  = each.value

  # A server that the lock file lacks has no pins, so all its tools are refused.
  pinned_tools = lookup(local.pins, "acme/${each.key}", {})
}

# A merge is only a write, but on prod it ships.
resource "mcpgate_tool_override" "merge" {
  host   = mcpgate_host.acme.name
  server = mcpgate_server.tracker["prod"].name
  tool   = "merge_pull_request"
  trust  = "high"
}
