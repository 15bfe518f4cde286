# Every kind of resource. The test of the routes fills in a path with the name
# "main", unless pathFiller gives another. Every URL that the daemon may fetch
# is the test's own server.

variable "gateway" { type = string }
variable "upstream" { type = string }

# True changes one resource of each kind in place.
variable "updated" { default = false }

locals {
  host = mcpgate_host.acme.name
}

resource "mcpgate_host" "acme" {
  name                 = "acme"
  url                  = var.gateway
  allowed_origins      = ["https://chat.example.com"]
  session_idle_timeout = var.updated ? "6d" : "7d"
  session_max_lifetime = "30d"
}

resource "mcpgate_server" "tracker" {
  host               = local.host
  name               = "tracker"
  url                = "${var.upstream}/mcp"
  timeout            = var.updated ? "3m" : "2m"
  headers_wo         = { Authorization = "Bearer upstream-secret" }
  headers_wo_version = 1
}

resource "mcpgate_server" "planner" {
  host               = local.host
  name               = "planner"
  url                = "${var.upstream}/a2a"
  protocol           = "a2a"
  transaction_tokens = true
}

resource "mcpgate_bundle" "main" {
  host     = local.host
  name     = "main"
  servers  = [mcpgate_server.tracker.name]
  prefixes = { tracker = var.updated ? "u" : "t" }
}

resource "mcpgate_team" "main" {
  host       = local.host
  name       = "main"
  members    = ["alice@example.com"]
  idp_groups = [var.updated ? "operations" : "engineering"]
}

resource "mcpgate_grant" "main" {
  host       = local.host
  server     = mcpgate_server.tracker.name
  name       = "main"
  team       = mcpgate_team.main.name
  max_trust  = var.updated ? "high" : "medium"
  deny_tools = ["get_secret*"]
  expires_at = "2200-01-01T00:00:00Z"
}

resource "mcpgate_grant" "bob" {
  host            = local.host
  server          = mcpgate_server.tracker.name
  name            = "bob"
  human           = "bob@example.com"
  max_trust       = "high"
  allow_tools     = ["create_issue"]
  allow_prompts   = []
  allow_resources = []
  allowed_effects = ["read"]
}

resource "mcpgate_grant" "carol" {
  host                 = local.host
  server               = mcpgate_server.tracker.name
  name                 = "carol"
  human                = "carol@example.com"
  agent                = "bot"
  max_trust            = "low"
  require_bound_tokens = true
}

resource "mcpgate_tool_override" "main" {
  host     = local.host
  server   = mcpgate_server.tracker.name
  tool     = "get_old"
  disabled = true
  trust    = var.updated ? "high" : "medium"
}

resource "mcpgate_user" "alice" {
  host                = local.host
  email               = "alice@example.com"
  password_wo         = "the password of alice"
  password_wo_version = var.updated ? 2 : 1
}

resource "mcpgate_user" "bob" {
  host  = local.host
  email = "bob@example.com"
}

resource "mcpgate_identity_provider" "main" {
  host                     = local.host
  name                     = "main"
  display_name             = var.updated ? "Acme" : "Corp"
  issuer                   = var.upstream
  client_id                = "mcpgate"
  client_secret_wo         = "client-secret"
  client_secret_wo_version = 1
  scopes                   = ["groups"]
  allowed_domains          = ["example.com"]
}

resource "mcpgate_identity_provider" "saml" {
  host              = local.host
  name              = "saml"
  type              = "saml"
  metadata_url      = "${var.upstream}/metadata"
  allowed_domains   = ["corp.example.com"]
  exclusive_domains = ["corp.example.com"]
  groups_attribute  = "memberOf"
}

resource "mcpgate_identity_provider" "passkeys" {
  host = local.host
  name = "passkeys"
  type = "passkey"
}

resource "mcpgate_dynamic_mcp" "main" {
  host            = local.host
  enabled         = true
  max_trust       = var.updated ? "low" : "medium"
  teams           = [mcpgate_team.main.name]
  allowed_domains = ["*.tools.example.com"]
}

resource "mcpgate_invariant" "main" {
  host         = local.host
  name         = "main"
  description  = var.updated ? "production is never destroyed" : "nothing destroys production"
  servers      = ["prod-*"]
  effects      = ["destructive"]
  except_teams = [mcpgate_team.main.name]
}

resource "mcpgate_entity" "main" {
  host          = local.host
  name          = "main"
  type          = "Department"
  entity_id     = "42"
  parents       = ["Division::engineering"]
  attributes    = jsonencode({ budget = var.updated ? 6000 : 5000 })
  relationships = { funds = ["Department::43"] }
}

resource "mcpgate_approval_policy" "main" {
  host                      = local.host
  name                      = "main"
  tools                     = ["create_release"]
  expires_after             = var.updated ? "2h" : "1h"
  webhook_url_wo            = "${var.upstream}/webhook"
  webhook_url_wo_version    = 1
  webhook_secret_wo         = "webhook-secret-0123456789abcdefghijklmnop"
  webhook_secret_wo_version = 1
}

resource "mcpgate_rule" "main" {
  host    = local.host
  name    = "main"
  tools   = ["get_salary"]
  message = var.updated ? "ask payroll" : "salaries are private"
  cedar   = "forbid (principal, action, resource) when { context.arguments has name };"
}

resource "mcpgate_rule" "release" {
  host            = local.host
  name            = "release"
  tools           = ["create_release"]
  action          = "require_approval"
  approval_policy = mcpgate_approval_policy.main.name
  cedar           = "forbid (principal, action, resource);"
}

resource "mcpgate_sequence_rule" "main" {
  host   = local.host
  name   = "main"
  after  = ["*/get_issue"]
  then   = ["*/send_*"]
  window = var.updated ? "2h" : "1h"
}

resource "mcpgate_rate_limit" "main" {
  host   = local.host
  name   = "main"
  tools  = ["list_issues"]
  calls  = var.updated ? 2 : 1
  window = "1d"
  per    = ["human", "server"]
}

resource "mcpgate_guard" "main" {
  host               = local.host
  name               = "main"
  tier               = "spot"
  url                = "${var.upstream}/guard"
  servers            = ["planner"]
  timeout            = var.updated ? "3s" : "2s"
  fail_closed        = true
  headers_wo         = { Authorization = "Bearer guard-secret" }
  headers_wo_version = 1
}

resource "mcpgate_data_policy" "main" {
  host            = local.host
  name            = "main"
  servers         = ["crm"]
  force_arguments = { "filter.tenant" = "principal.tenant" }
  rows            = "customers"
  row_filter      = "context.row.tenant == principal.tenant"
  max_rows        = var.updated ? 40 : 50
  mask_fields     = ["date_of_birth"]
  drop_fields     = ["billing.card"]
  redact_patterns = ["\\d{9}"]
}

resource "mcpgate_api_key" "main" {
  name       = "main"
  expires_at = var.updated ? "2201-01-01T00:00:00Z" : "2200-01-01T00:00:00Z"
}

resource "mcpgate_trusted_issuer" "main" {
  host     = local.host
  name     = "main"
  use      = "admins"
  issuer   = "${var.upstream}/ci"
  audience = var.updated ? "admin" : "mcpgate-admin"
  claims   = { sub = "repo:acme/policy:*" }
}

resource "mcpgate_role_binding" "main" {
  name            = "main"
  role            = var.updated ? "host_admin" : "viewer"
  host            = local.host
  humans          = ["alice@example.com"]
  api_keys        = [mcpgate_api_key.main.name]
  trusted_issuers = [mcpgate_trusted_issuer.main.id]
}

resource "mcpgate_agent" "main" {
  host              = local.host
  name              = "main"
  humans            = ["alice@example.com"]
  max_trust         = var.updated ? "low" : "medium"
  secret_wo         = "agent-secret-0123456789abcdefghijklmnop"
  secret_wo_version = 1
}

data "mcpgate_tools" "tracker" {
  host   = local.host
  server = mcpgate_server.tracker.name
}

data "mcpgate_decision" "secret" {
  host   = local.host
  server = mcpgate_grant.main.server
  human  = "alice@example.com"
  agent  = "bot"
  tool   = "get_secret"

  lifecycle {
    postcondition {
      condition     = !self.allowed && self.reason == "tool_denied"
      error_message = self.message
    }
  }
}

data "mcpgate_inventory" "acme" {
  host       = local.host
  depends_on = [mcpgate_grant.main]
}

ephemeral "mcpgate_agent_token" "job" {
  host   = local.host
  server = mcpgate_grant.main.server
  human  = "alice@example.com"
  agent  = "job"
  trust  = "low"
}
