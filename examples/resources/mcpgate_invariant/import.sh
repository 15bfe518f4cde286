# The ID is HOST/NAME.
terraform import mcpgate_invariant.contractors acme/contractors-never-destroy
