resource "mcpgate_host" "acme" {
  name = "acme"
  url  = "https://mcp.example.com"

  # Let a web client on another origin call this host.
  allowed_origins = ["https://chat.example.com"]

  # People consent again after a week away, and every month.
  session_idle_timeout = "7d"
  session_max_lifetime = "30d"
}
