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

resource "mcpgate_server" "orders" {
  host               = mcpgate_host.acme.name
  name               = "orders"
  url                = var.orders_url
  transaction_tokens = true
}

resource "mcpgate_team" "sales" {
  host    = mcpgate_host.acme.name
  name    = "sales"
  members = ["alice@example.com", "bob@example.com", "carol@example.com"]
}

resource "mcpgate_team" "north_managers" {
  host    = mcpgate_host.acme.name
  name    = "north-managers"
  members = ["carol@example.com"]
}

resource "mcpgate_grant" "sales" {
  host      = mcpgate_host.acme.name
  server    = mcpgate_server.orders.name
  name      = "sales"
  team      = mcpgate_team.sales.name
  max_trust = "low"
}

# The server finds this among the token's obligations.
resource "mcpgate_data_policy" "north" {
  host            = mcpgate_host.acme.name
  name            = "north"
  servers         = [mcpgate_server.orders.name]
  teams           = [mcpgate_team.north_managers.name]
  force_arguments = { region = "\"north\"" }
}
