locals {
  # Who manages which departments. Carol is not in finance.
  managers = {
    "alice@example.com" = [42]
    "bob@example.com"   = [7]
    "carol@example.com" = [42]
  }
}

resource "mcpgate_team" "finance" {
  host    = mcpgate_host.acme.name
  name    = "finance"
  members = ["alice@example.com", "bob@example.com"]
}

resource "mcpgate_entity" "manager" {
  for_each = local.managers

  host          = mcpgate_host.acme.name
  name          = each.key
  type          = "Human"
  attributes    = jsonencode({ approval_limit = 5000 })
  relationships = { manages = formatlist("Department::%d", each.value) }
}

# Each chooses a password at the link from `mcpgate user invite`.
resource "mcpgate_user" "manager" {
  for_each = local.managers

  host  = mcpgate_host.acme.name
  email = each.key
}
