# The ID is HOST/NAME. Header values cannot be read back, and stay as they are.
terraform import mcpgate_server.github acme/github
