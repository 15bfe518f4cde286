# Asks the daemon how it would decide some calls. No tool is called.
terraform {
  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

variable "host" {
  type = string
}

variable "human" {
  type = string
}

variable "calls" {
  description = "Each is SERVER/TOOL."
  type        = set(string)
}

data "mcpgate_decision" "call" {
  for_each = var.calls

  host   = var.host
  human  = var.human
  server = split("/", each.key)[0]
  tool   = split("/", each.key)[1]
}

output "reason" {
  value = { for call, decision in data.mcpgate_decision.call : call => decision.reason }
}
