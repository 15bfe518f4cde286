package oauth

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

func TestThePageAdvisesOnlyWhereTheErrorDoesNot(t *testing.T) {
	for want, refusal := range map[string]*Error{
		"It failed; try again.":                              failure(invalidClient, "it failed").advise("try again"),
		"It failed. Report this to the agent's maker.":       failure(invalidClient, "it failed"),
		"Its URL is a; b. Report this to the agent's maker.": failure(invalidClient, "its URL is %s", "a; b"),
	} {
		if got := unverified(nil, refusal).(*web.Problem).Message; got != want { //nolint:errorlint // it is not wrapped
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
