terraform {
  required_version = ">= 1.11"

  required_providers {
    mcpgate = {
      source = "mcpgate/mcpgate"
    }
  }
}

resource "mcpgate_host" "acme" {
  name = "acme"
  url  = var.gateway_url
}

resource "mcpgate_server" "expenses" {
  host               = mcpgate_host.acme.name
  name               = "expenses"
  url                = var.expenses_url
  validate_arguments = true
}

# Only finance reaches the server at all. The rules below narrow that.
resource "mcpgate_grant" "finance" {
  host      = mcpgate_host.acme.name
  server    = mcpgate_server.expenses.name
  name      = "finance"
  team      = mcpgate_team.finance.name
  max_trust = "medium"

  # Access comes after its restrictions, and goes before them.
  depends_on = [mcpgate_rule.own_department, mcpgate_rule.over_limit, mcpgate_data_policy.bank_details]
}

resource "mcpgate_rule" "own_department" {
  host             = mcpgate_host.acme.name
  name             = "own-department"
  servers          = [mcpgate_server.expenses.name]
  tools            = ["approveExpense"]
  entity_arguments = { department = "Department" }
  message          = "Only a department's manager approves its expenses."

  cedar = <<-CEDAR
    permit (principal in Team::"${mcpgate_team.finance.name}", action, resource)
    when { principal has manages && principal.manages.contains(context.entities.department) };
  CEDAR
}

resource "mcpgate_rule" "over_limit" {
  host            = mcpgate_host.acme.name
  name            = "over-limit"
  servers         = [mcpgate_server.expenses.name]
  tools           = ["approveExpense"]
  action          = "require_approval"
  approval_policy = mcpgate_approval_policy.co_approver.name
  message         = "The amount is above this manager's approval limit."

  cedar = <<-CEDAR
    forbid (principal, action, resource)
    unless { principal has approval_limit && context.arguments.amount <= principal.approval_limit };
  CEDAR
}

# The manager and one more member of finance, each freshly signed in.
resource "mcpgate_approval_policy" "co_approver" {
  host       = mcpgate_host.acme.name
  name       = "co-approver"
  named_only = true
  teams      = [mcpgate_team.finance.name]
  requester  = "required"
  approvals  = 2
  step_up    = true
}

resource "mcpgate_data_policy" "bank_details" {
  host            = mcpgate_host.acme.name
  name            = "bank-details"
  servers         = [mcpgate_server.expenses.name]
  mask_fields     = ["bank_account", "routing_number"]
  audit_arguments = ["expense", "department", "amount"]
}
