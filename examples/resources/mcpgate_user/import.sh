# The ID is HOST/EMAIL. The password cannot be read back, and stays as it is.
terraform import mcpgate_user.alice acme/alice@example.com
