package rbac

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestPeopleHoldRolesOnlyWhereTheySignIn(t *testing.T) {
	s, err := new(policy.Snapshot).With(policy.Entry{Object: &model.RoleBinding{Name: "b", Role: model.HostAdmin, Host: "acme", Humans: []string{"Al@example.com"}, IDPGroups: []string{"ops"}, APIKeys: []string{"gone"}}})
	if err != nil {
		t.Fatal(err)
	}
	al, member := &policy.Person{Email: "al@example.com"}, &policy.Person{Email: "bo@example.com", Groups: []string{"ops"}}
	for who, want := range map[Administrator]bool{
		{Person: al, Host: "acme"}: true, {Person: member, Host: "acme"}: true,
		{Person: al, Host: "other"}: false, {Person: member, Host: "other"}: false,
		{Person: &policy.Person{Email: "bo@example.com"}, Host: "acme"}: false, {APIKey: "gone"}: false, {}: false,
	} {
		if got := AuthorityOf(s, who).Can(ManageHost, "acme", ""); got != want {
			t.Errorf("%s at %q: %v", who, who.Host, got)
		}
	}
}
