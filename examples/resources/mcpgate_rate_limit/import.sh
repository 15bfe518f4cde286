# The ID is HOST/NAME.
terraform import mcpgate_rate_limit.writes acme/writes
