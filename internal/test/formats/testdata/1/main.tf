terraform {
  required_providers {
    mcpgate = { source = "mcpgate/mcpgate" }
  }
}

variable "gateway" { type = string }
variable "upstream" { type = string }
variable "issuer" { type = string }

resource "mcpgate_host" "acme" {
  name                 = "acme"
  url                  = var.gateway
  allowed_origins      = ["https://chat.example.com"]
  session_idle_timeout = "7d"
}

locals {
  host = mcpgate_host.acme.name
}

resource "mcpgate_server" "tracker" {
  host               = local.host
  name               = "tracker"
  url                = var.upstream
  timeout            = "2m"
  headers_wo         = { Authorization = "Bearer fixture-upstream-secret" }
  headers_wo_version = 1
}

resource "mcpgate_team" "platform" {
  host       = local.host
  name       = "platform"
  members    = ["alice@example.com", "bob@example.com"]
  idp_groups = ["platform-engineering"]
}

resource "mcpgate_grant" "platform" {
  host       = local.host
  server     = mcpgate_server.tracker.name
  name       = "platform"
  team       = mcpgate_team.platform.name
  max_trust  = "high"
  deny_tools = ["get_secret*"]
  expires_at = "2200-01-01T00:00:00Z"
}

resource "mcpgate_tool_override" "delete" {
  host     = local.host
  server   = mcpgate_server.tracker.name
  tool     = "delete_repo"
  disabled = true
}

resource "mcpgate_user" "alice" {
  host                = local.host
  email               = "alice@example.com"
  password_wo         = "fixture password of alice"
  password_wo_version = 1
}

resource "mcpgate_identity_provider" "corp" {
  host                     = local.host
  name                     = "corp"
  display_name             = "Société Générique"
  issuer                   = var.issuer
  client_id                = "mcpgate"
  client_secret_wo         = "fixture-client-secret"
  client_secret_wo_version = 1
  allowed_domains          = ["example.com"]
}

resource "mcpgate_dynamic_mcp" "acme" {
  host            = local.host
  enabled         = true
  max_trust       = "medium"
  allowed_domains = ["*.tools.example.com"]
}

resource "mcpgate_invariant" "prod" {
  host    = local.host
  name    = "nothing-destroys-prod"
  servers = ["prod-*"]
  effects = ["destructive"]
}

resource "mcpgate_entity" "alice" {
  host          = local.host
  name          = "alice@example.com"
  type          = "Human"
  attributes    = jsonencode({ approval_limit = 5000 })
  relationships = { manages = ["Department::42"] }
}

resource "mcpgate_approval_policy" "prod" {
  host                   = local.host
  name                   = "prod"
  servers                = ["prod-*"]
  teams                  = [mcpgate_team.platform.name]
  webhook_url_wo         = "https://hooks.example.com/fixture-webhook-secret"
  webhook_url_wo_version = 1
  webhook_format         = "slack"
}

resource "mcpgate_rule" "no_admins" {
  host  = local.host
  name  = "no-admins"
  tools = ["grant_access"]
  cedar = "forbid (principal, action, resource);"
}

resource "mcpgate_sequence_rule" "no_leak" {
  host  = local.host
  name  = "no-leak"
  after = ["*/create_issue"]
  then  = ["*/send_*"]
}

resource "mcpgate_rate_limit" "writes" {
  host    = local.host
  name    = "writes"
  effects = ["write"]
  calls   = 100
  window  = "1h"
  per     = ["human", "server"]
}

resource "mcpgate_guard" "pdp" {
  host               = local.host
  name               = "pdp"
  tier               = "spot"
  url                = "https://pdp.example.com/access/v1/evaluation"
  servers            = ["prod-*"]
  headers_wo         = { Authorization = "Bearer fixture-guard-secret" }
  headers_wo_version = 1
}

resource "mcpgate_data_policy" "customers" {
  host        = local.host
  name        = "customers"
  servers     = ["crm"]
  mask_fields = ["date_of_birth"]
}

resource "mcpgate_api_key" "ci" {
  name              = "ci"
  expires_at        = "2200-01-01T00:00:00Z"
  secret_wo         = "fixture-api-key-0123456789abcdefghijklmnop"
  secret_wo_version = 1
}

resource "mcpgate_role_binding" "ci" {
  name            = "ci"
  role            = "viewer"
  api_keys        = [mcpgate_api_key.ci.name]
  trusted_issuers = [mcpgate_trusted_issuer.ci.id]
}

resource "mcpgate_server" "planner" {
  host               = local.host
  name               = "planner"
  url                = "https://planner.example.com/a2a"
  protocol           = "a2a"
  transaction_tokens = true
}

resource "mcpgate_trusted_issuer" "ci" {
  host     = local.host
  name     = "ci"
  use      = "admins"
  issuer   = "https://ci.example.com"
  audience = "mcpgate-admin"
  claims   = { sub = "repo:acme/policy:*" }
  jwks     = jsonencode({ keys = [{ kty = "OKP", crv = "Ed25519", x = "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo" }] })
}

resource "mcpgate_agent" "nightly" {
  host              = local.host
  name              = "nightly"
  teams             = [mcpgate_team.platform.name]
  max_trust         = "medium"
  secret_wo         = "fixture-agent-secret-0123456789abcdefghij"
  secret_wo_version = 1
}

resource "mcpgate_grant" "nightly" {
  host                 = local.host
  server               = mcpgate_server.planner.name
  name                 = "nightly"
  agent                = mcpgate_agent.nightly.name
  max_trust            = "medium"
  require_bound_tokens = true
}

resource "mcpgate_server" "wiki" {
  host           = local.host
  name           = "wiki"
  command        = "wiki"
  shareable      = true
  env_wo         = { WIKI_TOKEN = "fixture-program-secret" }
  env_wo_version = 1
}

resource "mcpgate_bundle" "work" {
  host     = local.host
  name     = "work"
  servers  = [mcpgate_server.tracker.name, mcpgate_server.wiki.name]
  prefixes = { tracker = "t" }
}

resource "mcpgate_identity_provider" "sso" {
  host              = local.host
  name              = "sso"
  type              = "saml"
  allowed_domains   = ["corp.example.com"]
  exclusive_domains = ["corp.example.com"]
  groups_attribute  = "memberOf"
  metadata_xml      = <<-XML
    <EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="https://sso.example.com">
      <IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol"/>
    </EntityDescriptor>
  XML
}
