# Who may do what. Most pull requests change only these two tables.
locals {
  teams = {
    platform    = ["alice@example.com", "bob@example.com"]
    support     = ["carol@example.com"]
    contractors = ["dan@example.net", "erin@example.net"]
  }

  # SERVER/TEAM. Reading needs low trust, writing medium, and the rest high.
  grants = {
    "staging/platform"    = { max_trust = "high" }
    "staging/contractors" = { max_trust = "medium", deny_tools = ["get_secret"] }
    "prod/platform"       = { max_trust = "high", deny_tools = ["delete_*"] }
    "prod/support"        = { max_trust = "medium", deny_tools = ["get_secret"] }
    "prod/contractors"    = { max_trust = "low", deny_tools = ["get_secret"] }
  }
}

resource "mcpgate_team" "team" {
  for_each = local.teams

  host    = mcpgate_host.acme.name
  name    = each.key
  members = each.value
}

resource "mcpgate_grant" "team" {
  for_each = local.grants

  host       = mcpgate_host.acme.name
  server     = mcpgate_server.tracker[split("/", each.key)[0]].name
  name       = split("/", each.key)[1]
  team       = mcpgate_team.team[split("/", each.key)[1]].name
  max_trust  = each.value.max_trust
  deny_tools = try(each.value.deny_tools, null)

  # No grant exists, even for a moment, without the override that restricts it.
  depends_on = [mcpgate_tool_override.merge]
}
