# The ID is HOST/SERVER/NAME.
terraform import mcpgate_grant.alice acme/github/alice
