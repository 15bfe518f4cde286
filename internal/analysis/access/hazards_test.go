package access_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var (
	git   = &model.Server{Host: "acme", Name: "git", URL: "https://git.example.com"}
	allow = &model.Grant{Host: "acme", Server: "git", Name: "allow", Agent: "ci", MaxTrust: model.High}
	deny  = &model.Grant{Host: "acme", Server: "git", Name: "deny", Agent: "ci", MaxTrust: model.Low, DenyTools: []string{"delete_b"}}
)

func TestAReclassifiedToolCanLeaveAnInvariant(t *testing.T) {
	invariant := &model.Invariant{Host: "acme", Name: "v", Humans: at.Humans[:1], Effects: []model.Effect{model.Destructive}}
	override := &model.ToolOverride{Host: "acme", Server: "git", Tool: "delete_b", Effect: model.Write, Trust: model.High}
	rows := access.Compare(at.Snapshot(git, allow, invariant), at.Snapshot(git, allow, invariant, override), servers, at.Catalogue, at.Now).Rows
	if len(rows) != 1 || rows[0].Who != access.NewWho(at.Humans[0], "ci") || rows[0].Direction != access.Gained || rows[0].Moves[0].Name != "delete_b" {
		t.Errorf("%+v", rows)
	}
}

func TestAReplacedServerIsOpenAtBothEnds(t *testing.T) {
	s := at.Snapshot(git, allow, deny)
	ops := []model.Op{{Ref: allow.Ref()}, {Ref: deny.Ref()}, {Ref: git.Ref()}, {Ref: git.Ref(), Object: git}, {Ref: allow.Ref(), Object: allow}, {Ref: deny.Ref(), Object: deny}}
	stage := []int{0, 0, 1, 2, 3, 3}
	hazards, partial := access.Hazards(s, s, ops, func(a, b int) bool { return stage[a] < stage[b] }, at.Catalogue, at.Now)
	var got []string
	for _, h := range hazards {
		got = append(got, fmt.Sprint(h.Opens, h.Closes, h.Targets))
	}
	if !slices.Equal(got, []string{"1 0 [delete_b]", "4 5 [delete_b]"}) || partial != nil {
		t.Errorf("%q, %v", got, partial)
	}
}

func TestTooManyWritesAreOwnedUpTo(t *testing.T) {
	ops := []model.Op{{Ref: deny.Ref(), Object: deny}}
	for n := range 70 {
		g := *allow
		g.Name = fmt.Sprint("g", n)
		ops = append(ops, model.Op{Ref: g.Ref(), Object: &g})
	}
	before := at.Snapshot(git)
	after, _ := access.Apply(before, ops...)
	hazards, partial := access.Hazards(before, after, ops, func(int, int) bool { return false }, at.Catalogue, at.Now)
	if len(hazards) == 0 || hazards[0].Closes != 0 || !slices.Equal(partial, servers) {
		t.Errorf("%+v, %v", hazards, partial)
	}
}
