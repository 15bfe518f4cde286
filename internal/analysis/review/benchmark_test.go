package review

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	at "github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access/accesstest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/tfplan"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var keepPlans = flag.String("keep-plans", "", "a folder for the benchmark's plans")

type object = map[string]any

// attributes returns an object's values and sensitivity marks as Terraform
// writes them: with a null for all that is unset, and a mark for each element.
func attributes(obj model.Object) (values, marks object) {
	if obj == nil {
		return nil, nil
	}
	values, marks = object{"id": obj.Ref().ID()}, object{}
	for field := range reflect.TypeOf(obj).Elem().Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		values[name] = nil
	}
	data, _ := json.Marshal(obj)
	_ = json.Unmarshal(data, &values)
	for name, value := range values {
		if list, ok := value.([]any); ok {
			marks[name] = make([]bool, len(list))
		}
	}
	return values, marks
}

// planJSON writes the plan that leads from one list of objects to another, with
// every section that Terraform's has. Each object has a block of its own, which
// refers to its host, its server and its team.
func planJSON(was, is []model.Object) []byte {
	label := func(ref model.Ref) string { return notInName.ReplaceAllString(ref.ID(), "_") }
	address := func(ref model.Ref) string { return "mcpgate_" + ref.Kind.Name + "." + label(ref) }
	resource := func(ref model.Ref, rest object) object {
		maps.Copy(rest, object{"address": address(ref), "mode": "managed", "type": "mcpgate_" + ref.Kind.Name, "name": label(ref),
			"provider_name": "registry.terraform.io/mcpgate/mcpgate"})
		return rest
	}
	needs := func(obj model.Object) map[string]string {
		ref, all := obj.Ref(), map[string]string{}
		for ; ref.Kind.Parent != nil; ref = ref.Parent() {
			all[ref.Parent().Kind.Name] = address(ref.Parent())
		}
		if g, ok := obj.(*model.Grant); ok && g.Team != "" {
			all["team"] = address(model.KindTeam.Ref(g.Host, g.Team))
		}
		return all
	}
	var planned, prior, blocks []object
	changes, old := []object{}, map[model.Ref]model.Object{}
	add := func(ref model.Ref, action string, was, is model.Object) {
		before, beforeMarks := attributes(was)
		after, afterMarks := attributes(is)
		changes = append(changes, resource(ref, object{"change": object{"actions": []string{action}, "before": before, "after": after,
			"after_unknown": object{}, "before_sensitive": beforeMarks, "after_sensitive": afterMarks}}))
		if was != nil {
			prior = append(prior, resource(ref, object{"schema_version": 0, "values": before, "sensitive_values": beforeMarks,
				"depends_on": slices.Sorted(maps.Values(needs(was)))}))
		}
		if is == nil {
			return
		}
		planned = append(planned, resource(ref, object{"schema_version": 0, "values": after, "sensitive_values": afterMarks}))
		expressions := object{}
		for name, value := range after {
			if value != nil && name != "id" {
				expressions[name] = object{"constant_value": value}
			}
		}
		for name, block := range needs(is) {
			expressions[name] = object{"references": []string{block + ".name", block}}
		}
		blocks = append(blocks, resource(ref, object{"schema_version": 0, "expressions": expressions}))
	}
	for _, obj := range was {
		old[obj.Ref()] = obj
	}
	for _, obj := range is {
		add(obj.Ref(), map[bool]string{true: "create", false: "update"}[old[obj.Ref()] == nil], old[obj.Ref()], obj)
		delete(old, obj.Ref())
	}
	for _, obj := range was {
		if old[obj.Ref()] != nil {
			add(obj.Ref(), "delete", obj, nil)
		}
	}
	root := func(resources []object) object { return object{"root_module": object{"resources": resources}} }
	data, _ := json.Marshal(object{"format_version": "1.2", "planned_values": root(planned), "resource_changes": changes,
		"prior_state": object{"values": root(prior)}, "configuration": root(blocks)})
	return data
}

// company has 2,000 people in 100 teams, and 100 servers. Each server has 5
// overrides and 100 grants: 85 to people, 10 to teams and 5 to agents. One grant
// in ten denies tools. Every grant and override differs between two editions.
func company(edition, servers int) (all []model.Object) {
	person := func(n int) string { return fmt.Sprintf("person%d@example.com", n%2000) }
	for n := range 100 {
		team := &model.Team{Host: "acme", Name: fmt.Sprint("team", n), IDPGroups: []string{fmt.Sprint("group", n)}}
		for m := range 20 {
			team.Members = append(team.Members, person(n*20+m+edition*(m/19)))
		}
		all = append(all, team)
	}
	for s := range servers {
		server := fmt.Sprint("server", s)
		all = append(all, &model.Server{Host: "acme", Name: server, URL: "https://" + server + ".example.com/mcp"})
		for n := range 5 {
			all = append(all, &model.ToolOverride{Host: "acme", Server: server, Tool: fmt.Sprint("update_thing", n), Trust: model.Trusts[(n+edition)%3]})
		}
		for n := range 100 {
			g := &model.Grant{Host: "acme", Server: server, Name: fmt.Sprint("grant", n), MaxTrust: model.Trusts[(n+edition)%3]}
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
	return func(model.Ref) []*classify.Tool { return tools }
}

func BenchmarkDiff(b *testing.B) {
	tools := hundredTools()
	for _, change := range []struct {
		name string
		was  []model.Object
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
