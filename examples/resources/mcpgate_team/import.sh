# The ID is HOST/NAME.
terraform import mcpgate_team.platform acme/platform
