# A whole set-up: one host, one MCP server, and who may call what.
#
# `make demo` applies a copy of it. To apply it by hand, from the repository:
#
#   make install
#   mcpgate serve &
#   go run ./examples/sample-server &
#   terraform -chdir=examples/quickstart init
#   terraform -chdir=examples/quickstart apply
#   mcpgate user invite --host acme --human alice@example.com
#
# Choose a password at that link, and give an MCP client http://127.0.0.1:8001/mcp.

terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

# The provider finds the admin token of a daemon on this machine by itself. For
# any other, set MCPGATE_ADMIN_TOKEN.
provider "mcpgate" {
  endpoint = var.admin_url
}

# A host is a tenant, with its own policy, sessions and keys.
resource "mcpgate_host" "acme" {
  name = "acme"
  url  = var.gateway_url
}

# The gateway asks the server for its tools and classifies each one. Reading
# needs low trust, writing medium, and deleting or administering high.
resource "mcpgate_server" "tracker" {
  host = mcpgate_host.acme.name
  name = "tracker"
  url  = var.server_url
}

# A merge is only a write, but here it ships to production.
resource "mcpgate_tool_override" "merge" {
  host   = mcpgate_host.acme.name
  server = mcpgate_server.tracker.name
  tool   = "merge_pull_request"
  trust  = "high"
}

# Alice signs in with a password, which reaches neither plan nor state. For
# single sign-on, declare an mcpgate_identity_provider instead.
resource "mcpgate_user" "alice" {
  host        = mcpgate_host.acme.name
  email       = "alice@example.com"
  password_wo = var.alice_password
}

resource "mcpgate_team" "platform" {
  host    = mcpgate_host.acme.name
  name    = "platform"
  members = ["alice@example.com", "bob@example.com"]
}

# Nothing is allowed without a grant. The team's agents may read and write, and
# never see a secret: a deny holds whatever other grants allow.
resource "mcpgate_grant" "platform" {
  host       = mcpgate_host.acme.name
  server     = mcpgate_server.tracker.name
  name       = "platform"
  team       = mcpgate_team.platform.name
  max_trust  = "medium"
  deny_tools = ["get_secret*"]
}

# One agent may also merge, and only when it acts for Alice.
resource "mcpgate_grant" "release" {
  host        = mcpgate_host.acme.name
  server      = mcpgate_server.tracker.name
  name        = "release"
  human       = "alice@example.com"
  agent       = "release-bot"
  max_trust   = "high"
  allow_tools = [mcpgate_tool_override.merge.tool]
}
