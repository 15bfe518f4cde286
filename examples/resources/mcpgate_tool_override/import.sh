# The ID is HOST/SERVER/TOOL. The tool's name may itself hold slashes.
terraform import mcpgate_tool_override.merge acme/github/merge_pull_request
