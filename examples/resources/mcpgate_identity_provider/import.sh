# The ID is HOST/NAME. The client secret cannot be read back, and stays as it is.
terraform import mcpgate_identity_provider.okta acme/okta
