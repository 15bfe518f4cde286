terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

resource "mcpgate_host" "acme" {
  name = "acme"
  url  = var.gateway_url
}

resource "mcpgate_server" "tracker" {
  host = mcpgate_host.acme.name
  name = "tracker"
  url  = var.tracker_url
}

resource "mcpgate_server" "chat" {
  host = mcpgate_host.acme.name
  name = "chat"
  url  = var.chat_url
}

resource "mcpgate_team" "platform" {
  host    = mcpgate_host.acme.name
  name    = "platform"
  members = ["alice@example.com", "bob@example.com"]
}

# The team may read secrets, and may send messages.
resource "mcpgate_grant" "platform" {
  for_each = toset([mcpgate_server.tracker.name, mcpgate_server.chat.name])

  host      = mcpgate_host.acme.name
  server    = each.key
  name      = "platform"
  team      = mcpgate_team.platform.name
  max_trust = "medium"

  # Access comes after its restrictions, and goes before them.
  depends_on = [mcpgate_sequence_rule.no_leak]
}

# But not the second within an hour of the first.
resource "mcpgate_sequence_rule" "no_leak" {
  host   = mcpgate_host.acme.name
  name   = "no-leak"
  after  = ["${mcpgate_server.tracker.name}/get_secret*"]
  then   = ["${mcpgate_server.chat.name}/send_*"]
  window = "1h"
}
