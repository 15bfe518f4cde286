resource "mcpgate_dynamic_mcp" "acme" {
  host            = "acme"
  enabled         = true
  max_trust       = "medium"
  teams           = ["platform"]
  allowed_domains = ["*.tools.example.com"]
}
