# The ID is HOST/NAME.
terraform import mcpgate_trusted_issuer.cluster acme/cluster
