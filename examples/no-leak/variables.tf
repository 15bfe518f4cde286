variable "gateway_url" {
  description = "Where agents reach the gateway."
  type        = string
  default     = "http://127.0.0.1:8001"
}

variable "tracker_url" {
  description = "Where the gateway reaches the issue tracker."
  type        = string
  default     = "http://127.0.0.1:8003/mcp"
}

variable "chat_url" {
  description = "Where the gateway reaches the chat service."
  type        = string
  default     = "http://127.0.0.1:8003/chat/mcp"
}
