resource "mcpgate_invariant" "contractors" {
  host        = "acme"
  name        = "contractors-never-destroy"
  description = "contractors never reach a destructive tool on prod"
  teams       = ["contractors"]
  servers     = ["prod-*"]
  effects     = ["destructive"]
}

resource "mcpgate_invariant" "secrets" {
  host         = "acme"
  name         = "only-security-reads-secrets"
  tools        = ["get_secret*"]
  except_teams = ["security"]
}
