package review

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/tfplan"
)

var keepPlans = flag.String("keep-plans", "", "a folder for the benchmark's plans")

// planJSON writes the plan that leads from one list of objects to another. Each
// object has a block of its own, which depends on its server and its team.
func planJSON(was, is []policy.Object) []byte {
	type object = map[string]any
	address := func(ref policy.Ref) string {
		return "mcpgate_" + ref.Kind.Name + "." + notInName.ReplaceAllString(ref.ID(), "_")
	}
	changes, blocks, old := []object{}, []object{}, map[policy.Ref]policy.Object{}
	add := func(ref policy.Ref, action string, before, after policy.Object) {
		changes = append(changes, object{"address": address(ref), "mode": "managed", "type": "mcpgate_" + ref.Kind.Name,
			"change": object{"actions": []string{action}, "before": before, "after": after, "after_unknown": object{}}})
	}
	for _, obj := range was {
		old[obj.Ref()] = obj
	}
	for _, obj := range is {
		ref, needs := obj.Ref(), []string{}
		add(ref, map[bool]string{true: "create", false: "update"}[old[ref] == nil], old[ref], obj)
		delete(old, ref)
		if ref.Kind != policy.KindHost {
			needs = append(needs, address(ref.Parent()))
		}
		if g, ok := obj.(*policy.Grant); ok && g.Team != "" {
			needs = append(needs, address(policy.KindTeam.Ref(g.Host, g.Team)))
		}
		blocks = append(blocks, object{"address": address(ref), "depends_on": needs})
	}
	for _, obj := range was {
		if old[obj.Ref()] != nil {
			add(obj.Ref(), "delete", obj, nil)
		}
	}
	data, _ := json.Marshal(object{"format_version": "1.2", "resource_changes": changes, "configuration": object{"root_module": object{"resources": blocks}}})
	return data
}

// company has 2,000 people in 100 teams, and 100 servers. Each server has 5
// overrides and 100 grants: 85 to people, 10 to teams and 5 to agents. One grant
// in ten denies tools. Every grant and override differs between two editions.
func company(edition, servers int) (all []policy.Object) {
	person := func(n int) string { return fmt.Sprintf("person%d@example.com", n%2000) }
	for n := range 100 {
		team := &policy.Team{Host: "acme", Name: fmt.Sprint("team", n), IDPGroups: []string{fmt.Sprint("group", n)}}
		for m := range 20 {
			team.Members = append(team.Members, person(n*20+m+edition*(m/19)))
		}
		all = append(all, team)
	}
	for s := range servers {
		server := fmt.Sprint("server", s)
		all = append(all, &policy.Server{Host: "acme", Name: server, URL: "https://" + server + ".example.com/mcp"})
		for n := range 5 {
			all = append(all, &policy.ToolOverride{Host: "acme", Server: server, Tool: fmt.Sprint("update_thing", n), Trust: policy.Trusts[(n+edition)%3]})
		}
		for n := range 100 {
			g := &policy.Grant{Host: "acme", Server: server, Name: fmt.Sprint("grant", n), MaxTrust: policy.Trusts[(n+edition)%3]}
			switch {
			case n < 10:
				g.Team = fmt.Sprint("team", (s+n*7)%100)
			case n < 15:
				g.Agent, g.AllowTools = fmt.Sprint("agent", n), []string{"get_*", "create_*"}
			default:
				g.Human = person(s*85 + n*23)
			}
			if n%10 == 1 {
				g.DenyTools = []string{"delete_thing1*", fmt.Sprint("get_thing", edition)}
			}
			all = append(all, g)
		}
	}
	return all
}

func hundredTools() access.Catalogue {
	var names []string
	for n := range 100 {
		names = append(names, fmt.Sprint([]string{"get", "list", "create", "update", "delete"}[n%5], "_thing", n/5))
	}
	tools := at.NewTools(names...)
	return func(policy.Ref) []*policy.Tool { return tools }
}

func BenchmarkDiff(b *testing.B) {
	tools := hundredTools()
	for _, change := range []struct {
		name string
		was  []policy.Object
	}{{"created", nil}, {"updated", company(0, 100)}} {
		data, live := planJSON(change.was, company(1, 100)), at.Snapshot(change.was...)
		if *keepPlans != "" {
			if err := os.WriteFile(filepath.Join(*keepPlans, change.name+".json"), data, 0o600); err != nil {
				b.Fatal(err)
			}
		}
		for _, format := range formats {
			b.Run(change.name+"/"+format.name, func(b *testing.B) {
				for b.Loop() {
					plan, err := tfplan.Read(bytes.NewReader(data))
					if err != nil {
						b.Fatal(err)
					}
					r := OfPlan(plan, live, tools, at.Now)
					if err := format.write(r, io.Discard); err != nil || len(r.Rows) < 10000 || len(r.Undetermined) > 0 {
						b.Fatalf("%d rows, %d undetermined: %v", len(r.Rows), len(r.Undetermined), err)
					}
				}
			})
		}
	}
}

var formats = []struct {
	name  string
	write func(*Report, io.Writer) error
}{{"txt", (*Report).WriteText}, {"md", (*Report).WriteMarkdown}, {"json", (*Report).WriteJSON}}
