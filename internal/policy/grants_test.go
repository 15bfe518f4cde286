package policy

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var (
	now   = time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)
	alice = Subject{Human: "alice@example.com", Agent: "bot", Groups: []string{"eng"}, Trust: model.High}
	pin   = "sha256:" + strings.Repeat("a", 64)
)

type fataler interface{ Fatal(...any) }

func with(t fataler, s *Snapshot, objects ...model.Object) *Snapshot {
	for _, obj := range objects {
		if d, ok := obj.(model.Defaulter); ok {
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
func compile(t fataler, objects ...model.Object) *Snapshot {
	s := with(t, new(Snapshot), &model.Host{Name: "acme", URL: "https://acme.example.com"}, &model.Server{Host: "acme", Name: "git", URL: "https://git.example.com"})
	for i, obj := range objects {
		switch o := obj.(type) {
		case *model.Server:
			o.Host, o.Name, o.URL = "acme", "git", cmp.Or(o.URL, "https://git.example.com")
		case *model.ToolOverride:
			o.Host, o.Server = "acme", "git"
		case *model.Team:
			o.Host = "acme"
		case *model.Grant:
			o.Host, o.Server, o.Name, o.MaxTrust = "acme", "git", cmp.Or(o.Name, fmt.Sprint("g", i)), cmp.Or(o.MaxTrust, model.High)
			if o.Agent+o.Team == "" {
				o.Human = cmp.Or(o.Human, alice.Human)
			}
		}
		s = with(t, s, obj)
	}
	return s
}

func compileServer(t fataler, objects ...model.Object) *ServerPolicy {
	srv, _ := compile(t, objects...).Host("acme").Server("git")
	return &srv
}

func call(sub Subject, what string) *Request {
	req := &Request{Subject: sub, Method: mcp.MethodCallTool, Now: now}
	if strings.Contains(what, "/") || what == "initialize" {
		req.Method = what
	} else if what != "" {
		req.Tool = classify.NewTool(classify.Definition{Name: what, Digest: pin})
	}
	return req
}

func TestDecide(t *testing.T) {
	type objects = []model.Object
	none := []string{}
	scoped := func(scope []string) func(*Subject) { return func(s *Subject) { s.Scope = scope } }
	for name, c := range map[string]struct {
		policy  objects
		call    string
		want    Reason
		subject func(*Subject)
	}{
		"plain grant":            {objects{&model.Grant{}}, "delete_repo", Granted, nil},
		"disabled server":        {objects{&model.Server{Disabled: true}, &model.Grant{}}, "x/y", ServerDisabled, nil},
		"unknown method":         {objects{}, "x/y", MethodNotAllowed, nil},
		"method in another case": {objects{&model.Grant{}}, "Tools/Call", MethodNotAllowed, nil},
		"extra method":           {objects{&model.Server{ExtraMethods: map[string]model.Effect{"x/y": model.Write}}, &model.Grant{MaxTrust: model.Medium}}, "x/y", Granted, nil},
		"extra method's effect":  {objects{&model.Server{ExtraMethods: map[string]model.Effect{"x/y": model.Write}}, &model.Grant{MaxTrust: model.Low}}, "x/y", TrustTooLow, nil},

		"no grant":              {objects{}, "", NoGrant, nil},
		"no grant to connect":   {objects{&model.Grant{Human: "bob@example.com"}}, "initialize", NoGrant, nil},
		"address in capitals":   {objects{&model.Grant{Human: "ALICE@Example.com"}}, "get_x", Granted, nil},
		"agent alone":           {objects{&model.Grant{Agent: "bot"}}, "get_x", Granted, nil},
		"agent in capitals":     {objects{&model.Grant{Agent: "Bot"}}, "get_x", NoGrant, nil},
		"human, wrong agent":    {objects{&model.Grant{Human: alice.Human, Agent: "other"}}, "get_x", NoGrant, nil},
		"unverified agent":      {objects{&model.Grant{Human: alice.Human, Agent: "bot"}}, "get_x", NoGrant, func(s *Subject) { s.Agent = "" }},
		"team member":           {objects{&model.Team{Name: "t", Members: []string{"Alice@example.com"}}, &model.Grant{Team: "t"}}, "get_x", Granted, nil},
		"team by group":         {objects{&model.Team{Name: "t", IDPGroups: []string{"eng"}}, &model.Grant{Team: "t", Agent: "bot"}}, "get_x", Granted, nil},
		"human, not in team":    {objects{&model.Team{Name: "t"}, &model.Grant{Team: "t", Human: alice.Human}}, "get_x", NoGrant, nil},
		"group is not the team": {objects{&model.Grant{Team: "eng"}}, "get_x", NoGrant, nil},
		"disabled grant":        {objects{&model.Grant{Disabled: true}}, "get_x", NoGrant, nil},
		"expires this instant":  {objects{&model.Grant{ExpiresAt: "2027-01-01T01:00:00+01:00"}}, "get_x", NoGrant, nil},
		"expires in a second":   {objects{&model.Grant{ExpiresAt: "2027-01-01T00:00:01Z"}}, "get_x", Granted, nil},
		"expired at time zero":  {objects{&model.Grant{ExpiresAt: "0001-01-01T00:00:00Z"}}, "get_x", NoGrant, nil},

		"unlisted tool":    {objects{&model.Grant{}}, "", ToolUnknown, nil},
		"disabled tool":    {objects{&model.Grant{}, &model.ToolOverride{Tool: "get_x", Disabled: true}}, "get_x", ToolDisabled, nil},
		"undeclared tool":  {objects{&model.Grant{}, &model.Server{Classification: model.Declared}}, "get_x", ToolUnclassified, nil},
		"pinned":           {objects{&model.Grant{}, &model.Server{PinnedTools: map[string]string{"get_x": pin}}}, "get_x", Granted, nil},
		"not pinned":       {objects{&model.Grant{}, &model.Server{PinnedTools: map[string]string{"get_y": pin}}}, "get_x", ToolChanged, nil},
		"nothing pinned":   {objects{&model.Grant{}, &model.Server{PinnedTools: map[string]string{}}}, "get_x", ToolChanged, nil},
		"differs from pin": {objects{&model.Grant{}, &model.Server{PinnedTools: map[string]string{"get_x": pin[:70] + "b"}}}, "get_x", ToolChanged, nil},
		"inside scope":     {objects{&model.Grant{}}, "get_x", Granted, scoped([]string{"get_x"})},
		"scope is exact":   {objects{&model.Grant{DenyTools: []string{"*"}}}, "get_x", OutsideScope, scoped([]string{"get_*"})},
		"empty scope":      {objects{&model.Grant{}}, "get_x", OutsideScope, scoped(none)},

		"deny beats another grant": {objects{&model.Grant{}, &model.Grant{Agent: "bot", DenyTools: []string{"*_x"}}}, "get_x", ToolDenied, nil},
		"someone else's deny":      {objects{&model.Grant{}, &model.Grant{Agent: "other", DenyTools: []string{"*"}}}, "get_x", Granted, nil},
		"allow none":               {objects{&model.Grant{AllowTools: none}}, "get_x", ToolNotGranted, nil},
		"allow by pattern":         {objects{&model.Grant{AllowTools: []string{"get_*"}}}, "get_x", Granted, nil},
		"no effects":               {objects{&model.Grant{AllowedEffects: []model.Effect{}}}, "get_x", SideEffectNotAllowed, nil},
		"admin is not destructive": {objects{&model.Grant{AllowedEffects: []model.Effect{model.Destructive}}}, "grant_x", SideEffectNotAllowed, nil},
		"tool_trust raises":        {objects{&model.Grant{MaxTrust: model.Medium, ToolTrust: map[string]model.Trust{"get_*": model.High, "get_x": model.Low}}}, "get_x", TrustTooLow, nil},
		"tool_trust cannot lower":  {objects{&model.Grant{MaxTrust: model.Low, ToolTrust: map[string]model.Trust{"delete_x": model.Low}}}, "delete_x", TrustTooLow, nil},
		"tool_trust stays put":     {objects{&model.Grant{MaxTrust: model.Low, ToolTrust: map[string]model.Trust{"get_x": model.High}}, &model.Grant{MaxTrust: model.Low}}, "get_x", Granted, nil},
		"grants never pool":        {objects{&model.Grant{AllowedEffects: []model.Effect{model.Read}}, &model.Grant{MaxTrust: model.Low}}, "create_x", TrustTooLow, nil},
		"invalid consent":          {objects{&model.Grant{}}, "initialize", TrustTooLow, func(s *Subject) { s.Trust = "HIGH" }},

		"resources need read": {objects{&model.Grant{AllowedEffects: []model.Effect{model.Write}}}, "resources/read", SideEffectNotAllowed, nil},
		"resources with read": {objects{&model.Grant{MaxTrust: model.Low, AllowedEffects: []model.Effect{model.Read}, AllowTools: none}}, "resources/read", Granted, nil},
		"lists need no read":  {objects{&model.Grant{AllowedEffects: []model.Effect{model.Write}}}, "tools/list", Granted, nil},
	} {
		sub := alice
		if c.subject != nil {
			c.subject(&sub)
		}
		d := compileServer(t, c.policy...).CheckGrants(call(sub, c.call))
		if d.Reason != c.want || d.Allowed != (c.want == Granted) {
			t.Errorf("%s: got %+v, want %s", name, d, c.want)
		}
		if d.Sentence(c.call, sub.Trust) == (Decision{}).Sentence("", "") {
			t.Errorf("%s: %s has no sentence", name, d.Reason)
		}
	}
	if d := new(ServerPolicy).CheckGrants(call(alice, "get_x")); d.Allowed {
		t.Error("the zero policy allows")
	}
}

func TestTrustIsTheLowerOfConsentAndGrant(t *testing.T) {
	for ceiling := range 3 {
		srv := compileServer(t, &model.Grant{MaxTrust: model.Trusts[ceiling]})
		for consent := range 3 {
			for need, tool := range []string{"get_x", "create_x", "delete_x"} {
				d := srv.CheckGrants(call(Subject{Human: alice.Human, Trust: model.Trusts[consent]}, tool))
				if has := min(ceiling, consent); d.Allowed != (has >= need) || d.Effective != model.Trusts[has] || d.Required != model.Trusts[need] {
					t.Errorf("max_trust %s, consent %s, %s: %+v", model.Trusts[ceiling], model.Trusts[consent], tool, d)
				}
			}
		}
	}
}

func TestDecideAllocatesNothing(t *testing.T) {
	srv := compileServer(t, &model.Team{Name: "t", Members: []string{alice.Human}}, &model.Team{Name: "u", IDPGroups: alice.Groups},
		&model.Grant{Team: "t", AllowTools: []string{"get_*"}, DenyTools: []string{"*secret*"}}, &model.Grant{Team: "u", Agent: "bot", MaxTrust: model.Low},
		&model.Grant{MaxTrust: model.Low, ExpiresAt: "2030-01-01T00:00:00Z", ToolTrust: map[string]model.Trust{"get_*": model.High}}, &model.Invariant{Host: "acme", Name: "v", Teams: []string{"u"}, Tools: []string{"get_y"}})
	for tool, want := range map[string]Reason{"get_x": Granted, "get_secret": ToolDenied, "delete_x": TrustTooLow, "get_y": InvariantViolated} {
		req := call(alice, tool)
		if n := testing.AllocsPerRun(100, func() { srv.CheckGrants(req) }); n != 0 || srv.CheckGrants(req).Reason != want {
			t.Errorf("%s: %v allocations, %s", tool, n, srv.CheckGrants(req).Reason)
		}
	}
}

// An attribute that the terms left out, or that did not keep them apart, would not be enforced.
func TestEveryAttributeOfAGrantIsInItsTerms(t *testing.T) {
	elsewhere := []string{"Host", "Server", "Name", "Human", "Agent", "Team", "ExpiresAt"}
	for field := range reflect.TypeFor[model.Grant]().Fields() {
		if slices.Contains(elsewhere, field.Name) {
			continue
		}
		var g model.Grant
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
