# A plan that would break this fails, with a counter-example.
resource "mcpgate_invariant" "contractors" {
  host        = mcpgate_host.acme.name
  name        = "contractors-never-destroy"
  description = "contractors never reach a destructive tool on prod"
  teams       = [mcpgate_team.team["contractors"].name]
  servers     = ["prod*"]
  effects     = ["destructive"]
}

locals {
  managed = {
    servers        = values(mcpgate_server.tracker)[*].id
    teams          = values(mcpgate_team.team)[*].id
    grants         = values(mcpgate_grant.team)[*].id
    tool_overrides = [mcpgate_tool_override.merge.id]
    invariants     = [mcpgate_invariant.contractors.id]
  }
}

# Inside the check block it would be read again by every apply, so no plan would be empty.
data "mcpgate_inventory" "live" {
  host = mcpgate_host.acme.name
}

# Warns of objects made outside Terraform, and of those that this run destroys.
check "nothing_unmanaged" {
  assert {
    condition = alltrue([
      for kind, ids in local.managed : length(setsubtract(data.mcpgate_inventory.live[kind], ids)) == 0
    ])
    error_message = "Not declared here: ${join(", ", flatten([
      for kind, ids in local.managed : formatlist("${kind} %s", setsubtract(data.mcpgate_inventory.live[kind], ids))
    ]))}"
  }
}
