# Alice may do everything.
resource "mcpgate_grant" "alice" {
  host      = mcpgate_host.acme.name
  server    = mcpgate_server.upstream.name
  name      = "alice"
  human     = "alice@example.com"
  max_trust = "high"
}
