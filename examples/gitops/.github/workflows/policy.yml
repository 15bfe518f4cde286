# Reviews a pull request, and applies it once it is merged.
#
# The runner must reach the daemon's admin listener, and have terraform, gh,
# curl, mcpgate and the provider installed. No expression is expanded inside a script:
# values arrive through env, and the report through a file.
name: policy

on:
  pull_request:
  push:
    branches: [main]

permissions: {}

env:
  TF_IN_AUTOMATION: "true"
  TF_INPUT: "false"
  MCPGATE_ENDPOINT: ${{ vars.MCPGATE_ENDPOINT }}

defaults:
  run:
    shell: bash

jobs:
  review:
    # A plan runs the pull request's code with a viewer's key, so never a fork's.
    if: github.event_name == 'pull_request' && github.event.pull_request.head.repo.full_name == github.repository
    runs-on: [self-hosted, mcpgate]
    environment: policy-review
    concurrency: policy-review-${{ github.event.pull_request.number }}
    permissions:
      contents: read
      pull-requests: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false

      - name: Plan
        id: plan
        env:
          MCPGATE_ADMIN_TOKEN: ${{ secrets.MCPGATE_ADMIN_TOKEN }}
        run: |
          terraform init
          terraform plan -out="$RUNNER_TEMP/tfplan"
          terraform show -json "$RUNNER_TEMP/tfplan" > "$RUNNER_TEMP/plan.json"
          mcpgate diff --format markdown --replay 7d "$RUNNER_TEMP/plan.json" > "$RUNNER_TEMP/report.md"

      # After a failure too, so that an earlier commit's report does not stand.
      - name: Comment
        if: ${{ !cancelled() }}
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}
          OUTCOME: ${{ steps.plan.outcome }}
          MARKER: <!-- mcpgate diff -->
        run: |
          report="$RUNNER_TEMP/report.md"
          if [ "$OUTCOME" != success ]; then
            printf '%s\n**The plan failed.** See [the log](%s).\n' "$MARKER" \
              "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/actions/runs/$GITHUB_RUN_ID" > "$report"
          fi
          issues="repos/$GITHUB_REPOSITORY/issues"
          id=$(gh api --paginate "$issues/$NUMBER/comments" \
            --jq '.[] | select(.user.login == "github-actions[bot]" and (.body | startswith(env.MARKER))) | .id' | sed -n 1p)
          if [ -n "$id" ]; then
            gh api --silent --method PATCH "$issues/comments/$id" --field "body=@$report"
          else
            gh api --silent "$issues/$NUMBER/comments" --field "body=@$report"
          fi

      # The tests make a host, which a viewer cannot, so they get a daemon of their own.
      - name: Test the policy
        env:
          MCPGATE_ENDPOINT: http://127.0.0.1:8002
          MCPGATE_DATA_DIR: ${{ runner.temp }}/mcpgate
        run: |
          mcpgate serve &
          daemon=$!
          trap 'kill "$daemon"' EXIT
          curl --silent --fail --retry 10 --retry-all-errors "$MCPGATE_ENDPOINT/readyz"
          terraform test

  apply:
    if: github.event_name == 'push'
    runs-on: [self-hosted, mcpgate]
    environment: policy-apply
    concurrency: policy-apply
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false

      - name: Apply
        env:
          MCPGATE_ADMIN_TOKEN: ${{ secrets.MCPGATE_ADMIN_TOKEN }}
        run: |
          terraform init
          terraform plan -out="$RUNNER_TEMP/tfplan"
          terraform show -json "$RUNNER_TEMP/tfplan" | mcpgate diff --format markdown - >> "$GITHUB_STEP_SUMMARY"
          terraform apply "$RUNNER_TEMP/tfplan"
