# The ID is NAME.
terraform import mcpgate_role_binding.payments acme-payments-owners
