# People who sign in, a server that wants their own login, and a second host.

variable "protected_url" {
  type = string
}

variable "issuer" {
  type = string
}

variable "client_id" {
  type = string
}

variable "client_secret" {
  type      = string
  ephemeral = true
}

variable "password" {
  type      = string
  ephemeral = true
}

resource "mcpgate_identity_provider" "sso" {
  host             = mcpgate_host.acme.name
  name             = "sso"
  display_name     = "Acme SSO"
  issuer           = var.issuer
  client_id        = var.client_id
  client_secret_wo = var.client_secret
  allowed_domains  = ["example.com"]
}

# One person for each ceiling, named after it, and one with no grant.
resource "mcpgate_user" "person" {
  for_each = toset(["low", "medium", "high", "a.newcomer.with.a.remarkably.long.address.and.no.grant"])

  host        = mcpgate_host.acme.name
  email       = "${each.key}@example.com"
  password_wo = var.password
}

resource "mcpgate_user" "invited" {
  host  = mcpgate_host.acme.name
  email = "invited@example.com"
}

resource "mcpgate_grant" "level" {
  for_each = toset(["low", "medium", "high"])

  host       = mcpgate_host.acme.name
  server     = mcpgate_server.upstream.name
  name       = each.key
  human      = "${each.key}@example.com"
  max_trust  = each.key
  deny_tools = ["get_secret"]
}

resource "mcpgate_team" "platform" {
  host       = mcpgate_host.acme.name
  name       = "platform"
  members    = ["high@example.com"]
  idp_groups = ["platform-engineering"]
}

resource "mcpgate_server" "protected" {
  host = mcpgate_host.acme.name
  name = "protected"
  url  = var.protected_url
}

resource "mcpgate_server" "long" {
  host = mcpgate_host.acme.name
  name = "customer_relationship_management_for_europe_and_the_middle_east"
  url  = "${var.server_url}?region=emea"
}

resource "mcpgate_grant" "platform" {
  for_each = toset([mcpgate_server.upstream.name, mcpgate_server.protected.name, mcpgate_server.long.name])

  host      = mcpgate_host.acme.name
  server    = each.key
  name      = "platform"
  team      = mcpgate_team.platform.name
  max_trust = "medium"
}

resource "mcpgate_dynamic_mcp" "own" {
  host    = mcpgate_host.acme.name
  enabled = true
  teams   = [mcpgate_team.platform.name]
}

# The same server name and person, on a host that only the Host header tells apart.
resource "mcpgate_host" "other" {
  name = "other"
  url  = "http://other.localhost"
}

resource "mcpgate_server" "other" {
  host = mcpgate_host.other.name
  name = mcpgate_server.upstream.name
  url  = var.server_url
}

resource "mcpgate_grant" "other" {
  host      = mcpgate_host.other.name
  server    = mcpgate_server.other.name
  name      = "medium"
  human     = "medium@example.com"
  max_trust = "medium"
}
