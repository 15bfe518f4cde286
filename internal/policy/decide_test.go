package policy

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	now   = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	alice = Subject{Human: "alice@example.com", Agent: "bot", Groups: []string{"eng"}, Trust: High}
	pin   = "sha256:" + strings.Repeat("a", 64)
)

type fataler interface{ Fatal(...any) }

func with(t fataler, s *Snapshot, objects ...Object) *Snapshot {
	for _, obj := range objects {
		if d, ok := obj.(Defaulter); ok {
			d.SetDefaults()
		}
		if problems := obj.Validate(); len(problems) > 0 {
			t.Fatal(problems)
		}
		var err error
		if s, err = s.With(Entry{Object: obj}); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

// compile places objects on server acme/git. A grant with no subject is Alice's.
func compile(t fataler, objects ...Object) *Snapshot {
	s := with(t, new(Snapshot), &Host{Name: "acme", URL: "https://acme.example.com"}, &Server{Host: "acme", Name: "git", URL: "https://git.example.com"})
	for i, obj := range objects {
		switch o := obj.(type) {
		case *Server:
			o.Host, o.Name, o.URL = "acme", "git", cmp.Or(o.URL, "https://git.example.com")
		case *ToolOverride:
			o.Host, o.Server = "acme", "git"
		case *Team:
			o.Host = "acme"
		case *Grant:
			o.Host, o.Server, o.Name, o.MaxTrust = "acme", "git", cmp.Or(o.Name, fmt.Sprint("g", i)), cmp.Or(o.MaxTrust, High)
			if o.Agent+o.Team == "" {
				o.Human = cmp.Or(o.Human, alice.Human)
			}
		}
		s = with(t, s, obj)
	}
	return s
}

func compileServer(t fataler, objects ...Object) *ServerPolicy {
	srv, _ := compile(t, objects...).Host("acme").Server("git")
	return &srv
}

func call(sub Subject, what string) *Request {
	req := &Request{Subject: sub, Method: MethodCallTool, Now: now}
	if strings.Contains(what, "/") || what == "initialize" {
		req.Method = what
	} else if what != "" {
		req.Tool = NewTool(Definition{Name: what, Digest: pin})
	}
	return req
}

func TestDecide(t *testing.T) {
	type objects = []Object
	none := []string{}
	scoped := func(scope []string) func(*Subject) { return func(s *Subject) { s.Scope = scope } }
	for name, c := range map[string]struct {
		policy  objects
		call    string
		want    Reason
		subject func(*Subject)
	}{
		"plain grant":            {objects{&Grant{}}, "delete_repo", Granted, nil},
		"disabled server":        {objects{&Server{Disabled: true}, &Grant{}}, "x/y", ServerDisabled, nil},
		"unknown method":         {objects{}, "x/y", MethodNotAllowed, nil},
		"method in another case": {objects{&Grant{}}, "Tools/Call", MethodNotAllowed, nil},
		"extra method":           {objects{&Server{ExtraMethods: map[string]Effect{"x/y": Write}}, &Grant{MaxTrust: Medium}}, "x/y", Granted, nil},
		"extra method's effect":  {objects{&Server{ExtraMethods: map[string]Effect{"x/y": Write}}, &Grant{MaxTrust: Low}}, "x/y", TrustTooLow, nil},

		"no grant":              {objects{}, "", NoGrant, nil},
		"no grant to connect":   {objects{&Grant{Human: "bob@example.com"}}, "initialize", NoGrant, nil},
		"address in capitals":   {objects{&Grant{Human: "ALICE@Example.com"}}, "get_x", Granted, nil},
		"agent alone":           {objects{&Grant{Agent: "bot"}}, "get_x", Granted, nil},
		"agent in capitals":     {objects{&Grant{Agent: "Bot"}}, "get_x", NoGrant, nil},
		"human, wrong agent":    {objects{&Grant{Human: alice.Human, Agent: "other"}}, "get_x", NoGrant, nil},
		"unverified agent":      {objects{&Grant{Human: alice.Human, Agent: "bot"}}, "get_x", NoGrant, func(s *Subject) { s.Agent = "" }},
		"team member":           {objects{&Team{Name: "t", Members: []string{"Alice@example.com"}}, &Grant{Team: "t"}}, "get_x", Granted, nil},
		"team by group":         {objects{&Team{Name: "t", IDPGroups: []string{"eng"}}, &Grant{Team: "t", Agent: "bot"}}, "get_x", Granted, nil},
		"human, not in team":    {objects{&Team{Name: "t"}, &Grant{Team: "t", Human: alice.Human}}, "get_x", NoGrant, nil},
		"group is not the team": {objects{&Grant{Team: "eng"}}, "get_x", NoGrant, nil},
		"disabled grant":        {objects{&Grant{Disabled: true}}, "get_x", NoGrant, nil},
		"expires this instant":  {objects{&Grant{ExpiresAt: "2027-01-01T01:00:00+01:00"}}, "get_x", NoGrant, nil},
		"expires in a second":   {objects{&Grant{ExpiresAt: "2027-01-01T00:00:01Z"}}, "get_x", Granted, nil},
		"expired at time zero":  {objects{&Grant{ExpiresAt: "0001-01-01T00:00:00Z"}}, "get_x", NoGrant, nil},

		"unlisted tool":    {objects{&Grant{}}, "", ToolUnknown, nil},
		"disabled tool":    {objects{&Grant{}, &ToolOverride{Tool: "get_x", Disabled: true}}, "get_x", ToolDisabled, nil},
		"undeclared tool":  {objects{&Grant{}, &Server{Classification: Declared}}, "get_x", ToolUnclassified, nil},
		"pinned":           {objects{&Grant{}, &Server{PinnedTools: map[string]string{"get_x": pin}}}, "get_x", Granted, nil},
		"not pinned":       {objects{&Grant{}, &Server{PinnedTools: map[string]string{"get_y": pin}}}, "get_x", ToolChanged, nil},
		"nothing pinned":   {objects{&Grant{}, &Server{PinnedTools: map[string]string{}}}, "get_x", ToolChanged, nil},
		"differs from pin": {objects{&Grant{}, &Server{PinnedTools: map[string]string{"get_x": pin[:70] + "b"}}}, "get_x", ToolChanged, nil},
		"inside scope":     {objects{&Grant{}}, "get_x", Granted, scoped([]string{"get_x"})},
		"scope is exact":   {objects{&Grant{DenyTools: []string{"*"}}}, "get_x", OutsideScope, scoped([]string{"get_*"})},
		"empty scope":      {objects{&Grant{}}, "get_x", OutsideScope, scoped(none)},

		"deny beats another grant": {objects{&Grant{}, &Grant{Agent: "bot", DenyTools: []string{"*_x"}}}, "get_x", ToolDenied, nil},
		"someone else's deny":      {objects{&Grant{}, &Grant{Agent: "other", DenyTools: []string{"*"}}}, "get_x", Granted, nil},
		"allow none":               {objects{&Grant{AllowTools: none}}, "get_x", ToolNotGranted, nil},
		"allow by pattern":         {objects{&Grant{AllowTools: []string{"get_*"}}}, "get_x", Granted, nil},
		"no effects":               {objects{&Grant{AllowedEffects: []Effect{}}}, "get_x", SideEffectNotAllowed, nil},
		"admin is not destructive": {objects{&Grant{AllowedEffects: []Effect{Destructive}}}, "grant_x", SideEffectNotAllowed, nil},
		"tool_trust raises":        {objects{&Grant{MaxTrust: Medium, ToolTrust: map[string]Trust{"get_*": High, "get_x": Low}}}, "get_x", TrustTooLow, nil},
		"tool_trust cannot lower":  {objects{&Grant{MaxTrust: Low, ToolTrust: map[string]Trust{"delete_x": Low}}}, "delete_x", TrustTooLow, nil},
		"tool_trust stays put":     {objects{&Grant{MaxTrust: Low, ToolTrust: map[string]Trust{"get_x": High}}, &Grant{MaxTrust: Low}}, "get_x", Granted, nil},
		"grants never pool":        {objects{&Grant{AllowedEffects: []Effect{Read}}, &Grant{MaxTrust: Low}}, "create_x", TrustTooLow, nil},
		"invalid consent":          {objects{&Grant{}}, "initialize", TrustTooLow, func(s *Subject) { s.Trust = "HIGH" }},

		"resources need read": {objects{&Grant{AllowedEffects: []Effect{Write}}}, "resources/read", SideEffectNotAllowed, nil},
		"resources with read": {objects{&Grant{MaxTrust: Low, AllowedEffects: []Effect{Read}, AllowTools: none}}, "resources/read", Granted, nil},
		"lists need no read":  {objects{&Grant{AllowedEffects: []Effect{Write}}}, "tools/list", Granted, nil},
	} {
		sub := alice
		if c.subject != nil {
			c.subject(&sub)
		}
		d := compileServer(t, c.policy...).Decide(call(sub, c.call))
		if d.Reason != c.want || d.Allowed != (c.want == Granted) {
			t.Errorf("%s: got %+v, want %s", name, d, c.want)
		}
		if d.Sentence(c.call, sub.Trust) == (Decision{}).Sentence("", "") {
			t.Errorf("%s: %s has no sentence", name, d.Reason)
		}
	}
	if d := new(ServerPolicy).Decide(call(alice, "get_x")); d.Allowed {
		t.Error("the zero policy allows")
	}
}

func TestTrustIsTheLowerOfConsentAndGrant(t *testing.T) {
	for ceiling := range 3 {
		srv := compileServer(t, &Grant{MaxTrust: Trusts[ceiling]})
		for consent := range 3 {
			for need, tool := range []string{"get_x", "create_x", "delete_x"} {
				d := srv.Decide(call(Subject{Human: alice.Human, Trust: Trusts[consent]}, tool))
				if has := min(ceiling, consent); d.Allowed != (has >= need) || d.Effective != Trusts[has] || d.Required != Trusts[need] {
					t.Errorf("max_trust %s, consent %s, %s: %+v", Trusts[ceiling], Trusts[consent], tool, d)
				}
			}
		}
	}
}

func TestDecideAllocatesNothing(t *testing.T) {
	srv := compileServer(t, &Team{Name: "t", Members: []string{alice.Human}}, &Team{Name: "u", IDPGroups: alice.Groups},
		&Grant{Team: "t", AllowTools: []string{"get_*"}, DenyTools: []string{"*secret*"}}, &Grant{Team: "u", Agent: "bot", MaxTrust: Low},
		&Grant{MaxTrust: Low, ExpiresAt: "2030-01-01T00:00:00Z", ToolTrust: map[string]Trust{"get_*": High}}, &Invariant{Host: "acme", Name: "v", Teams: []string{"u"}, Tools: []string{"get_y"}})
	for tool, want := range map[string]Reason{"get_x": Granted, "get_secret": ToolDenied, "delete_x": TrustTooLow, "get_y": InvariantViolated} {
		req := call(alice, tool)
		if n := testing.AllocsPerRun(100, func() { srv.Decide(req) }); n != 0 || srv.Decide(req).Reason != want {
			t.Errorf("%s: %v allocations, %s", tool, n, srv.Decide(req).Reason)
		}
	}
}

// An attribute that the terms left out, or that did not keep them apart, would not be enforced.
func TestEveryAttributeOfAGrantIsInItsTerms(t *testing.T) {
	elsewhere := []string{"Host", "Server", "Name", "Human", "Agent", "Team", "ExpiresAt"}
	for field := range reflect.TypeFor[Grant]().Fields() {
		if slices.Contains(elsewhere, field.Name) {
			continue
		}
		var g Grant
		blank, value := termsOf(&g), reflect.ValueOf(&g).Elem().FieldByIndex(field.Index)
		switch value.Kind() {
		case reflect.Slice:
			value.Set(reflect.MakeSlice(field.Type, 0, 0))
		case reflect.Map:
			value.Set(reflect.MakeMap(field.Type))
		case reflect.Bool:
			value.SetBool(true)
		default:
			value.SetString("x")
		}
		own := termsOf(&g)
		if got := reflect.ValueOf(own).Elem().FieldByName(field.Name); !got.IsValid() || got.IsZero() || own == blank || termsOf(&g) != own {
			t.Errorf("%s: the terms are %+v", field.Name, own)
		}
	}
}
