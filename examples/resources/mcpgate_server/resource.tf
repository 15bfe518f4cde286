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

variable "crm_client_secret" {
  type      = string
  sensitive = true
  ephemeral = true
}

# A server at which each person logs in for themselves. Where it lets clients
# register, none of the oauth_ attributes is needed.
resource "mcpgate_server" "crm" {
  host = "acme"
  name = "crm"
  url  = "https://crm.example.com/mcp"

  oauth_issuer                   = "https://login.crm.example.com"
  oauth_client_id                = "mcpgate"
  oauth_client_secret_wo         = var.crm_client_secret
  oauth_client_secret_wo_version = 1
}

variable "wiki_token" {
  type      = string
  sensitive = true
  ephemeral = true
}

# A local program, which the daemon's --commands file lists as "wiki".
resource "mcpgate_server" "wiki" {
  host    = "acme"
  name    = "wiki"
  command = "wiki"

  env_wo = {
    WIKI_TOKEN = var.wiki_token
  }
  env_wo_version = 1
}
