# Merging is a write, which would need only medium trust.
resource "mcpgate_tool_override" "merge" {
  host   = "acme"
  server = "github"
  tool   = "merge_pull_request"
  trust  = "high"
}

resource "mcpgate_tool_override" "off" {
  for_each = toset(["delete_repo", "grant_access"])

  host     = "acme"
  server   = "github"
  tool     = each.key
  disabled = true
}
