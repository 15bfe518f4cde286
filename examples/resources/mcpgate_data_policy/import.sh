# The ID is HOST/NAME.
terraform import mcpgate_data_policy.customers acme/customers
