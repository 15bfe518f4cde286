data "mcpgate_tools" "github" {
  host   = "acme"
  server = "github"
}

output "needs_high_trust" {
  value = { for name, tool in data.mcpgate_tools.github.tools : name => tool.why if tool.trust == "high" }
}

# To pin the tools once they are reviewed, commit this output and give the server
#   pinned_tools = jsondecode(file("github-pins.json"))
output "pins" {
  value = data.mcpgate_tools.github.digests
}
