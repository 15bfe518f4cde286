resource "mcpgate_rule" "own_department" {
  host             = "acme"
  name             = "own-department"
  servers          = ["expenses"]
  tools            = ["approveExpense"]
  entity_arguments = { department = "Department" }
  message          = "only a department's manager approves its expenses"

  cedar = <<-CEDAR
    permit (principal, action, resource)
    when { principal has manages && principal.manages.contains(context.entities.department) };
  CEDAR
}

resource "mcpgate_rule" "large" {
  host   = "acme"
  name   = "large"
  tools  = ["approveExpense"]
  action = "require_approval"
  cedar  = "forbid (principal, action, resource) when { context.arguments.amount > 5000 };"
}
