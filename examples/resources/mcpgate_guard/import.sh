# The ID is HOST/NAME. The headers' values are not imported.
terraform import mcpgate_guard.pdp acme/pdp
