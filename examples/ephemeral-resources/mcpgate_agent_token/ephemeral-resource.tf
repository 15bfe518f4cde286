ephemeral "mcpgate_agent_token" "triage" {
  host   = "acme"
  server = "github"
  human  = "alice@example.com"
  agent  = "triage-bot"
  trust  = "low"
  ttl    = "8h"
  tools  = ["list_issues", "get_issue"]
}

# Hand the token to a write-only attribute, such as that of a secret store, or
# to a provisioner.
resource "terraform_data" "triage" {
  provisioner "local-exec" {
    command = "./triage.sh"
    environment = {
      MCP_URL   = ephemeral.mcpgate_agent_token.triage.url
      MCP_TOKEN = ephemeral.mcpgate_agent_token.triage.token
    }
  }
}
