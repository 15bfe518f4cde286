# Agents connect to /mcp/work, and see tools such as gh_get_issue and wiki_search.
resource "mcpgate_bundle" "work" {
  host     = "acme"
  name     = "work"
  servers  = ["github", "wiki"]
  prefixes = { github = "gh" }
}
