package signin

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/federation"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// claims is what an identity provider says about a person.
type claims map[string]any

// verifications are the claims that say whether the address is verified. The second is Entra's.
var verifications = []string{"email_verified", "xms_edov"}

// vouches reports whether the provider has verified the address, and nowhere
// says otherwise. Cognito writes its booleans as strings.
func (c claims) vouches(trustSilence bool) bool {
	vouched := trustSilence
	for _, name := range verifications {
		if value := c[name]; value == true || value == "true" || value == "1" {
			vouched = true
		} else if value != nil {
			return false
		}
	}
	return vouched
}

func (c claims) email() string {
	email, _ := c["email"].(string)
	return model.FoldEmail(email)
}

// with fills what an ID token leaves out from the userinfo endpoint's answer.
// A verification counts only for the address that it came with.
func (c claims) with(userinfo claims) claims {
	all := claims{}
	address := cmp.Or(c.email(), userinfo.email())
	for _, source := range []claims{userinfo, c} {
		for name, value := range source {
			if value != nil && (source.email() == address || name != "email" && !slices.Contains(verifications, name)) {
				all[name] = value
			}
		}
	}
	return all
}

// signInRefusal is why a person who did sign in at the provider is not let in.
type signInRefusal struct {
	reason  policy.Reason
	message string
}

func tooManyGroups(p *model.IdentityProvider) *signInRefusal {
	return &signInRefusal{"too_many_groups", "You are in more groups than " + displayName(p) + " can pass on. Ask an administrator to send only the groups assigned to this application."}
}

// readPerson decides who the claims are about. After a refusal, the person has
// an address only if the provider vouched for it.
func readPerson(declared policy.Declaration[*model.IdentityProvider], c claims) (policy.Person, *signInRefusal) {
	p, name := declared.Object, displayName(declared.Object)
	email := c.email()
	if model.CheckEmail(email) != nil {
		return policy.Person{}, &signInRefusal{"email_missing", name + " did not give an email address for you. Ask an administrator to release the email claim."}
	}
	// Google verifies an outside address once, and lets the account keep it
	// after the mailbox has changed hands. It answers only for Gmail and for
	// Workspace accounts, which have "hd".
	workspace, _ := c["hd"].(string)
	gmail := strings.HasSuffix(email, "@gmail.com") || strings.HasSuffix(email, "@googlemail.com")
	leftGoogle := strings.TrimSuffix(p.Location(), "/") == model.GoogleIssuer && workspace == "" && !gmail
	if !c.vouches(p.TrustEmail) || leftGoogle {
		return policy.Person{}, &signInRefusal{"email_unverified", fmt.Sprintf("%s does not vouch for %s. Verify the address there, or ask an administrator.", name, email)}
	}
	person := policy.Person{Email: email, Provider: p.Name, CreateRevision: declared.CreateRevision}
	if !p.Admits(email) {
		return person, &signInRefusal{"domain_not_allowed", fmt.Sprintf("%s cannot sign in here with %s. Use your work account.", email, name)}
	}
	var whole bool
	person.Groups, whole = federation.GroupsClaim(c, p.GroupsClaim)
	if !whole {
		return person, tooManyGroups(p)
	}
	return person, nil
}

// provedAt is when the provider last had the person prove who they are, or zero
// if it does not say.
func (c claims) provedAt(now time.Time) time.Time {
	seconds, ok := c["auth_time"].(float64)
	if !ok {
		return time.Time{}
	}
	return unlessFuture(time.Unix(int64(seconds), 0), now)
}

// unlessFuture drops a time of proof that would stay fresh for too long.
func unlessFuture(at, now time.Time) time.Time {
	if at.After(now.Add(time.Minute)) {
		return time.Time{}
	}
	return at.UTC()
}
