package policy

import "testing"

func TestPeopleHoldRolesOnlyWhereTheySignIn(t *testing.T) {
	s, err := new(Snapshot).With(Entry{Object: &RoleBinding{Name: "b", Role: HostAdmin, Host: "acme", Humans: []string{"Al@example.com"}, IDPGroups: []string{"ops"}, APIKeys: []string{"gone"}}})
	if err != nil {
		t.Fatal(err)
	}
	al, member := &Person{Email: "al@example.com"}, &Person{Email: "bo@example.com", Groups: []string{"ops"}}
	for who, want := range map[Administrator]bool{
		{Person: al, Host: "acme"}: true, {Person: member, Host: "acme"}: true,
		{Person: al, Host: "other"}: false, {Person: member, Host: "other"}: false,
		{Person: &Person{Email: "bo@example.com"}, Host: "acme"}: false, {APIKey: "gone"}: false, {}: false,
	} {
		if got := s.AuthorityOf(who).Can(ManageHost, "acme", ""); got != want {
			t.Errorf("%s at %q: %v", who, who.Host, got)
		}
	}
}

func TestABindingsScopeMustFitItsRole(t *testing.T) {
	for b, field := range map[*RoleBinding]string{
		{Role: "owner"}: "role", {Role: PlatformAdmin, Host: "h"}: "host", {Role: HostAdmin}: "host",
		{Role: ServerOwner, Host: "h"}: "server", {Role: TeamOwner, Host: "h"}: "team",
		{Role: Viewer, Host: "h", Server: "s"}: "server", {Role: Approver, Server: "s"}: "server",
		{Role: PlatformAdmin, Humans: []string{"a@example.com"}}: "host", {Role: Viewer, IDPGroups: []string{"g"}}: "host",
	} {
		b.Name = "b"
		if got := b.Validate(); len(got) != 1 || got[0].Field != field {
			t.Errorf("%+v: %v, want a problem with %s", b, got, field)
		}
	}
}
