# One person for each max_trust, named after it.
resource "mcpgate_grant" "level" {
  for_each = toset(["low", "medium", "high"])

  host      = mcpgate_host.acme.name
  server    = mcpgate_server.upstream.name
  name      = each.key
  human     = "${each.key}@example.com"
  max_trust = each.key
}
