variable "gateway_url" {
  description = "Where agents reach the gateway (mcpgate serve --listen)."
  type        = string
  default     = "http://127.0.0.1:8001"
}

variable "admin_url" {
  description = "Where Terraform reaches the admin API (mcpgate serve --admin-listen)."
  type        = string
  default     = "http://127.0.0.1:8002"
}

variable "server_url" {
  description = "Where the gateway reaches the MCP server (examples/sample-server)."
  type        = string
  default     = "http://127.0.0.1:8003/mcp"
}

variable "alice_password" {
  description = "Alice's password, to be given on every run. Without one, she chooses her own: mcpgate user invite."
  type        = string
  default     = null
  sensitive   = true
  ephemeral   = true
}
