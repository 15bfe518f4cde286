# The policy is applied to a host of its own, which no agent can reach, and is
# destroyed afterwards. The live host is not touched.
variables {
  host        = "acme-test"
  gateway_url = "https://acme-test.invalid"
}

# Summaries of all that is created and destroyed would bury the results.
provider "mcpgate" {
  plan_summary = false
}

run "apply_the_policy" {}

run "contractors_only_read_prod" {
  module {
    source = "./tests/decide"
  }

  variables {
    human = "dan@example.net"
    calls = ["prod/get_issue", "prod/create_issue", "prod/get_secret"]
  }

  assert {
    condition     = output.reason["prod/get_issue"] == "granted"
    error_message = "Contractors must be able to read issues."
  }

  assert {
    condition     = output.reason["prod/create_issue"] == "trust_too_low"
    error_message = "Contractors must not write to prod."
  }

  assert {
    condition     = output.reason["prod/get_secret"] == "tool_denied"
    error_message = "Contractors must not read secrets."
  }
}

run "platform_ships_but_never_deletes" {
  module {
    source = "./tests/decide"
  }

  variables {
    human = "alice@example.com"
    calls = ["prod/merge_pull_request", "prod/delete_repo"]
  }

  assert {
    condition     = output.reason["prod/merge_pull_request"] == "granted"
    error_message = "The platform team must be able to merge."
  }

  assert {
    condition     = output.reason["prod/delete_repo"] == "tool_denied"
    error_message = "The platform team must not delete on prod."
  }
}
