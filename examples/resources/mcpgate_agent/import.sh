# The ID is HOST/NAME. A secret cannot be read back: to keep it, set
# secret_wo = "(keep the stored secret)".
terraform import mcpgate_agent.reporter acme/reporter
