variable "gateway_url" {
  description = "Where agents reach the gateway. The server's -issuer must be the same."
  type        = string
  default     = "http://127.0.0.1:8001"
}

variable "orders_url" {
  description = "Where the gateway reaches the server."
  type        = string
  default     = "http://127.0.0.1:8005/mcp"
}
