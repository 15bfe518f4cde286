# The ID is the host's name.
terraform import mcpgate_dynamic_mcp.acme acme
