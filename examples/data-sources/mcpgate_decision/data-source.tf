# Fail the run if the triage agent could ever delete a repository for Alice.
data "mcpgate_decision" "delete_repo" {
  host   = "acme"
  server = "github"
  human  = "alice@example.com"
  agent  = "triage-bot"
  tool   = "delete_repo"

  lifecycle {
    postcondition {
      condition     = !self.allowed
      error_message = self.message
    }
  }
}
