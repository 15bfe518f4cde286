package signin

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestGoogleVouchesOnlyForItsOwnMailboxes(t *testing.T) {
	for _, c := range []struct {
		issuer, email string
		hd            any
		vouched       bool
	}{
		{model.GoogleIssuer, "alice@example.com", "example.com", true},
		{model.GoogleIssuer, "alice@second.example", "example.com", true},
		{model.GoogleIssuer, "Alice@Gmail.com", nil, true},
		{model.GoogleIssuer, "alice@googlemail.com", nil, true},
		{model.GoogleIssuer, "alice@example.com", nil, false},
		{model.GoogleIssuer, "alice@example.com", "", false},
		{model.GoogleIssuer, "alice@notgmail.com", nil, false},
		{model.GoogleIssuer + "/", "alice@example.com", nil, false},
		{"https://idp.example", "alice@example.com", nil, true},
	} {
		declared := policy.Declaration[*model.IdentityProvider]{Object: &model.IdentityProvider{Issuer: c.issuer, GroupsClaim: "groups"}}
		person, refusal := readPerson(declared, claims{"email": c.email, "email_verified": true, "hd": c.hd})
		if (refusal == nil) != c.vouched || (person.Email != "") != c.vouched {
			t.Errorf("%+v: got %+v, %+v", c, person, refusal)
		}
	}
}

func TestWhereGitHubHasItsAPI(t *testing.T) {
	for site, want := range map[string]string{
		"https://github.com": "https://api.github.com", "https://acme.ghe.com": "https://api.acme.ghe.com", "https://github.example.com": "https://github.example.com/api/v3",
	} {
		if got := gitHubAPI(site); got != want {
			t.Errorf("%s: got %s", site, got)
		}
	}
}

func TestTheGooglePresetAnswersOnlyForItsOwnAccounts(t *testing.T) {
	declared := declaration{Object: &model.IdentityProvider{Type: model.Google, GroupsClaim: "groups"}}
	for workspace, want := range map[string]bool{"example.com": true, "": false} {
		if _, refusal := readPerson(declared, claims{"email": "alice@example.com", "email_verified": true, "hd": workspace}); (refusal == nil) != want {
			t.Errorf("hd %q: %+v", workspace, refusal)
		}
	}
}
