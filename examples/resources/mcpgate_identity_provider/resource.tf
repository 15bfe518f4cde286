variable "okta_client_secret" {
  type      = string
  sensitive = true
  ephemeral = true
}

# Its redirect URI is https://mcp.example.com/signin/okta/callback.
resource "mcpgate_identity_provider" "okta" {
  host         = "acme"
  name         = "okta"
  display_name = "Okta"

  issuer                   = "https://acme.okta.com"
  client_id                = "0oa1example"
  client_secret_wo         = var.okta_client_secret
  client_secret_wo_version = 1 # raise it when the secret changes

  scopes          = ["groups"]
  allowed_domains = ["example.com"]
}

# Everyone whom Okta places in the group belongs to the team.
resource "mcpgate_team" "platform" {
  host       = "acme"
  name       = "platform"
  idp_groups = ["platform-engineering"]
}

# People at corp.example.com sign in by SAML, and in no other way.
resource "mcpgate_identity_provider" "corp" {
  host = "acme"
  name = "corp"
  type = "saml"

  metadata_url      = "https://sso.example.com/metadata"
  allowed_domains   = ["corp.example.com"]
  exclusive_domains = ["corp.example.com"]
}

# People can add passkeys at /passkeys.
resource "mcpgate_identity_provider" "passkeys" {
  host = "acme"
  name = "passkeys"
  type = "passkey"
}
