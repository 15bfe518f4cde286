resource "mcpgate_grant" "team" {
  for_each = toset(["platform", "support"])

  host      = "acme"
  server    = "tracker"
  name      = each.key
  team      = each.key
  max_trust = "low"
}

locals {
  managed_grants = [for grant in mcpgate_grant.team : grant.id]
}

data "mcpgate_inventory" "acme" {
  host = "acme"
}

# Warns of each grant that the daemon holds and this configuration does not
# declare, including one that this run destroys.
check "no_unmanaged_grants" {
  assert {
    condition     = length(setsubtract(data.mcpgate_inventory.acme.grants, local.managed_grants)) == 0
    error_message = "Not declared here: ${join(", ", setsubtract(data.mcpgate_inventory.acme.grants, local.managed_grants))}"
  }
}
