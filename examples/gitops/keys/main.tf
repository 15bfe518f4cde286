# The workflow's two keys. A platform admin applies this folder by hand, so that
# no pull request can change them. Then:
#
#   mcpgate api-key issue acme-review
#   mcpgate api-key issue acme-apply
terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

variable "host" {
  description = "The host that the repository manages."
  type        = string
  default     = "acme"
}

variable "expires_at" {
  description = "When the keys stop working, such as 2030-01-01T00:00:00Z."
  type        = string
}

locals {
  roles = { review = "viewer", apply = "host_admin" }
}

resource "mcpgate_api_key" "job" {
  for_each = local.roles

  name       = "${var.host}-${each.key}"
  expires_at = var.expires_at
}

resource "mcpgate_role_binding" "job" {
  for_each = local.roles

  name     = "${var.host}-${each.key}"
  role     = each.value
  host     = var.host
  api_keys = [mcpgate_api_key.job[each.key].name]
}
