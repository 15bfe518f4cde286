resource "mcpgate_host" "acme" {
  name = "acme"
  url  = "https://mcp.example.com"

  # Let a web client on another origin call this host.
  allowed_origins = ["https://chat.example.com"]
}
