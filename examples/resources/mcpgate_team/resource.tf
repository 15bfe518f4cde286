resource "mcpgate_team" "platform" {
  host       = "acme"
  name       = "platform"
  members    = ["alice@example.com", "bob@example.com"]
  idp_groups = ["platform-engineering"]
}
