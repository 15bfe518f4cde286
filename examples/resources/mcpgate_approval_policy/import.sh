# The ID is HOST/NAME. The webhook's URL and secret are not imported.
terraform import mcpgate_approval_policy.production acme/production
