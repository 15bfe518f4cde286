# The ID is HOST/NAME.
terraform import mcpgate_bundle.work acme/work
