variable "gateway_url" {
  description = "Where agents reach the gateway."
  type        = string
  default     = "http://127.0.0.1:8001"
}

variable "expenses_url" {
  description = "Where the gateway reaches the expense system."
  type        = string
  default     = "http://127.0.0.1:8003/expenses/mcp"
}
