# A cluster's service accounts can be the credentials of agents.
resource "mcpgate_trusted_issuer" "cluster" {
  host      = "acme"
  name      = "cluster"
  issuer    = "https://oidc.cluster.example.com"
  audience  = "https://mcp.example.com"
  claims    = { sub = "system:serviceaccount:agents:*" }
  max_trust = "medium"
}

# The CI job on the main branch applies with its own JWT as MCPGATE_ADMIN_TOKEN.
resource "mcpgate_trusted_issuer" "ci" {
  host     = "acme"
  name     = "ci"
  use      = "admins"
  issuer   = "https://ci.example.com"
  audience = "mcpgate-admin"
  claims   = { sub = "repo:acme/policy:ref:refs/heads/main" }
}

resource "mcpgate_role_binding" "ci" {
  name            = "ci"
  role            = "host_admin"
  host            = "acme"
  trusted_issuers = [mcpgate_trusted_issuer.ci.id]
}
