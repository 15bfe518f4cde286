# The jobs of one repository may plan, and those of its production environment may apply.

variable "issuer" {
  type = string
}

locals {
  jobs = {
    review = { role = "viewer", sub = "repo:example/policy:pull_request" }
    apply  = { role = "host_admin", sub = "repo:example/policy:environment:production" }
  }
}

resource "mcpgate_trusted_issuer" "job" {
  for_each = local.jobs

  host     = mcpgate_host.acme.name
  name     = each.key
  use      = "admins"
  issuer   = var.issuer
  audience = "https://admin.example.com"
  claims   = { sub = each.value.sub }
}

resource "mcpgate_role_binding" "job" {
  for_each = local.jobs

  name            = "acme-${each.key}"
  role            = each.value.role
  host            = mcpgate_host.acme.name
  trusted_issuers = [mcpgate_trusted_issuer.job[each.key].id]
}
