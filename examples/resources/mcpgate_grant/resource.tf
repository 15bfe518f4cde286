# Alice may read and write through any agent, but may not read secrets.
resource "mcpgate_grant" "alice" {
  host       = "acme"
  server     = "github"
  name       = "alice"
  human      = "alice@example.com"
  max_trust  = "medium"
  deny_tools = ["get_secret*"]
}

# One agent may read issues for anyone in one team, until a date.
resource "mcpgate_grant" "triage" {
  host            = "acme"
  server          = "github"
  name            = "triage"
  team            = "platform"
  agent           = "triage-bot"
  max_trust       = "low"
  allowed_effects = ["read"]
  allow_tools     = ["get_issue", "list_*"]
  expires_at      = "2030-01-31T00:00:00Z"
}

# A grant that allows nothing, and only denies.
resource "mcpgate_grant" "no_merges" {
  host            = "acme"
  server          = "github"
  name            = "no-merges"
  agent           = "triage-bot"
  max_trust       = "low"
  allowed_effects = []
  deny_tools      = ["merge_*"]
}
