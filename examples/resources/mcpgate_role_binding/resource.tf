# Enough for terraform plan and mcpgate diff, on every host.
resource "mcpgate_role_binding" "pull_requests" {
  name     = "pull-requests"
  role     = "viewer"
  api_keys = ["pull-requests"]
}

# They manage the servers that have owner_team = "payments".
resource "mcpgate_role_binding" "payments" {
  name = "acme-payments-owners"
  role = "team_owner"
  host = "acme"
  team = "payments"

  api_keys   = ["payments-ci"]
  humans     = ["alice@example.com"]
  idp_groups = ["payments-leads"]
}
