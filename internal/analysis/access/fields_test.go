package access_test

import (
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// reaches is all that the evaluator's first stage decides under a policy.
func reaches(s *policy.Snapshot) (all []access.Reach) {
	srv, _ := s.Host(at.Server.Host()).Server(at.Server.Server())
	everyCall(func(who access.Who, target access.Target) {
		all = append(all, access.ReachOf(&srv, who.Subject(), target, at.Now))
	})
	return all
}

func with(s *policy.Snapshot, obj model.Object) *policy.Snapshot {
	next, _ := access.Apply(s, model.Op{Ref: obj.Ref(), Object: obj})
	return next
}

func TestOnlyComparedFieldsChangeADecision(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		before, _, _ := at.Change(t, 1)
		if at.Pick(t, false, true) {
			before = with(before, &model.Host{Name: "acme", URL: "https://acme.example.com", RequireGuard: true})
		}
		before = with(before, &model.Guard{Host: "acme", Name: "x", Tier: model.Spot})
		want, after := reaches(before), before
		// Every field of every kind that is not compared changes at once.
		for _, kind := range model.Kinds {
			obj := at.Blank(kind)
			for e := range before.All() {
				if e.Object.Ref().Kind == kind {
					obj = e.Object
				}
			}
			if kind.Evaluated() && before.Get(obj.Ref()) == nil {
				before, after = with(before, obj), with(after, obj)
				want = reaches(before)
			}
			for _, f := range kind.Fields {
				if !f.Evaluated() && f.Impact != model.PartOfID && at.Pick(t, true, true, false) {
					obj = at.WithOther(obj, f)
				}
			}
			after = with(after, obj)
		}
		if !slices.Equal(reaches(after), want) {
			t.Fatal("a field that is not marked Compared changes a decision")
		}
	})
}

// What a control selects, and its Cedar, are all that the evaluator's later stages ask of its interface.
func TestNeutralFieldsOfAControlChangeNothingThatItSelects(t *testing.T) {
	facts := func(obj model.Object) []any {
		control := obj.(model.Control)
		all := []any{control.Selector(), control.ReadsEffects(), control.NamesTeam("")}
		if holder, ok := obj.(model.CedarHolder); ok {
			all = append(all, holder.CedarSource())
		}
		return all
	}
	for _, kind := range model.Kinds {
		obj := at.Blank(kind)
		if _, ok := obj.(model.Control); !ok {
			continue
		}
		for _, f := range kind.Fields {
			if f.Impact == model.Neutral && !reflect.DeepEqual(facts(obj), facts(at.WithOther(obj, f))) {
				t.Errorf("%s.%s is marked Neutral, and changes what the control does", kind.Name, f.Name)
			}
		}
	}
}
