# The ID is HOST/NAME. Secrets cannot be read back, and stay as they are.
terraform import mcpgate_identity_provider.okta acme/okta
