# principal.tenant is an attribute of the person's mcpgate_entity.
resource "mcpgate_data_policy" "customers" {
  host         = "acme"
  name         = "customers"
  servers      = ["crm"]
  tools        = ["search_customers"]
  except_teams = ["privacy"]

  force_arguments = { "filter.tenant" = "principal.tenant" }

  rows            = "customers"
  row_filter      = "context.row.tenant == principal.tenant"
  max_rows        = 50
  mask_fields     = ["date_of_birth"]
  drop_fields     = ["billing.card"]
  redact_patterns = ["\\b\\d{3}-\\d{2}-\\d{4}\\b"]
}
