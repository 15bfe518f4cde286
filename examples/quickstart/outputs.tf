output "mcp_url" {
  description = "The URL to give an MCP client."
  value       = "${mcpgate_host.acme.url}/mcp"
}
