# The ID is the host's name.
terraform import mcpgate_host.acme acme
