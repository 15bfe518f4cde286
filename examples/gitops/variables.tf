variable "host" {
  description = "The host's name. The policy tests use one of their own."
  type        = string
  default     = "acme"
}

variable "gateway_url" {
  description = "Where agents reach the gateway."
  type        = string
  default     = "http://127.0.0.1:8001"
}

variable "staging_url" {
  description = "Where the gateway reaches the staging MCP server."
  type        = string
  default     = "http://127.0.0.1:8003/mcp"
}

variable "prod_url" {
  description = "Where the gateway reaches the production MCP server."
  type        = string
  default     = "http://127.0.0.1:8003/mcp"
}
