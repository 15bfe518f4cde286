variable "slack_webhook_url" {
  type      = string
  sensitive = true
  ephemeral = true
}

# Two people from the on-call team, each freshly signed in, and neither of them
# the one whose agent asks.
resource "mcpgate_approval_policy" "production" {
  host      = "acme"
  name      = "production"
  servers   = ["prod-*"]
  effects   = ["destructive"]
  teams     = ["on-call"]
  approvals = 2
  step_up   = true

  webhook_format         = "slack"
  webhook_url_wo         = var.slack_webhook_url
  webhook_url_wo_version = 1
}
