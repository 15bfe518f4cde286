# The ID is HOST/NAME.
terraform import mcpgate_sequence_rule.no_leak acme/no-leak
