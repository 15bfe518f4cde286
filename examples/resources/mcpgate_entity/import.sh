# The ID is HOST/NAME.
terraform import mcpgate_entity.alice acme/alice@example.com
