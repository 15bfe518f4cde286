# The daemon makes the secret, and shows it once:
#
#   mcpgate api-key issue pull-requests
resource "mcpgate_api_key" "pull_requests" {
  name       = "pull-requests"
  expires_at = "2030-01-01T00:00:00Z"
}

variable "deploy_secret" {
  type      = string
  sensitive = true
  ephemeral = true
}

resource "mcpgate_api_key" "deploy" {
  name       = "deploy"
  expires_at = "2030-01-01T00:00:00Z"

  secret_wo         = var.deploy_secret
  secret_wo_version = 1 # raise it when the secret changes
}
