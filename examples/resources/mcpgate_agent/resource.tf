variable "reporter_secret" {
  type      = string
  sensitive = true
  ephemeral = true
}

# A nightly job that reads for Alice, with the client-credentials grant.
resource "mcpgate_agent" "reporter" {
  host      = "acme"
  name      = "reporter"
  humans    = ["alice@example.com"]
  max_trust = "low"

  secret_wo         = var.reporter_secret
  secret_wo_version = 1 # raise it when the secret changes
}

# A pod whose credential is its service account's token.
resource "mcpgate_agent" "triage" {
  host  = "acme"
  name  = "triage"
  teams = ["support"]

  trusted_issuer = "cluster"
  subject        = "system:serviceaccount:agents:triage"
}

# A workload with an SVID, which acts only on tokens that other agents hand it.
resource "mcpgate_agent" "billing" {
  host           = "acme"
  name           = "billing"
  teams          = ["support"]
  spiffe_id      = "spiffe://example.com/billing"
  delegated_only = true
}
