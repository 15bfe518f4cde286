terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

# The admin token comes from MCPGATE_ADMIN_TOKEN. For a daemon on this machine,
# an empty block is enough.
provider "mcpgate" {
  endpoint = "https://mcpgate-admin.example.com:8002"
}
