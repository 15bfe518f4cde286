# The ID is NAME. The secret cannot be read back.
terraform import mcpgate_api_key.pull_requests pull-requests
