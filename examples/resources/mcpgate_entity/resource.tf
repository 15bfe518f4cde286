# A rule reads these as principal.approval_limit and principal.manages.
resource "mcpgate_entity" "alice" {
  host          = "acme"
  name          = "alice@example.com"
  type          = "Human"
  attributes    = jsonencode({ approval_limit = 5000 })
  relationships = { manages = ["Department::42"] }
}

resource "mcpgate_entity" "research" {
  host      = "acme"
  name      = "research"
  type      = "Department"
  entity_id = "42"
  parents   = ["Division::engineering"]
}
