# The ID is HOST/NAME.
terraform import mcpgate_rule.own_department acme/own-department
