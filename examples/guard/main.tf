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

resource "mcpgate_grant" "alice" {
  host      = mcpgate_host.acme.name
  server    = mcpgate_server.tracker.name
  name      = "alice"
  human     = "alice@example.com"
  max_trust = "high"

  # Access comes after its restrictions, and goes before them.
  depends_on = [mcpgate_guard.credentials, mcpgate_guard.operator]
}

# Asked about every call but a read.
resource "mcpgate_guard" "credentials" {
  host    = mcpgate_host.acme.name
  name    = "credentials"
  tier    = "spot"
  url     = "${var.guard_url}/access/v1/evaluation"
  timeout = "10s"
}

# Then asked about admin and destructive calls.
resource "mcpgate_guard" "operator" {
  host     = mcpgate_host.acme.name
  name     = "operator"
  tier     = "deep"
  protocol = "simple"
  url      = "${var.guard_url}/simple"
  timeout  = "10s"
}
