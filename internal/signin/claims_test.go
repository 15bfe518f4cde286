package signin

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
)

func TestGoogleVouchesOnlyForItsOwnMailboxes(t *testing.T) {
	for _, c := range []struct {
		issuer, email string
		hd            any
		vouched       bool
	}{
		{googleIssuer, "alice@example.com", "example.com", true},
		{googleIssuer, "alice@second.example", "example.com", true},
		{googleIssuer, "Alice@Gmail.com", nil, true},
		{googleIssuer, "alice@googlemail.com", nil, true},
		{googleIssuer, "alice@example.com", nil, false},
		{googleIssuer, "alice@example.com", "", false},
		{googleIssuer, "alice@notgmail.com", nil, false},
		{googleIssuer + "/", "alice@example.com", nil, false},
		{"https://idp.example", "alice@example.com", nil, true},
	} {
		declared := policy.Declaration[*policy.IdentityProvider]{Object: &policy.IdentityProvider{Issuer: c.issuer, GroupsClaim: "groups"}}
		person, refusal := readPerson(declared, claims{"email": c.email, "email_verified": true, "hd": c.hd})
		if (refusal == nil) != c.vouched || (person.Email != "") != c.vouched {
			t.Errorf("%+v: got %+v, %+v", c, person, refusal)
		}
	}
}
