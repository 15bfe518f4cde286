resource "mcpgate_server" "docs" {
  host = "acme"
  name = "docs"
  url  = "https://docs.example.com/mcp"
}

variable "github_token" {
  type      = string
  sensitive = true
  ephemeral = true
}

# A server with a shared credential, which agents never see.
resource "mcpgate_server" "github" {
  host    = "acme"
  name    = "github"
  url     = "https://github-mcp.example.com/mcp"
  timeout = "2m"

  headers_wo = {
    Authorization = "Bearer ${var.github_token}"
  }
  headers_wo_version = 1 # raise it when the token changes
}
