package scale

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// A shape declares the teams and the n grants of the host acme.
type shape struct {
	name string
	// grant gives the server and the subject of grant i of n.
	grant func(i, n int) model.Grant
	// teams is how many teams there are. Each has the next teamSize people.
	teams func(n int) int
	// ownTerms gives each grant a pattern that no other has.
	ownTerms bool
}

const teamSize = 20

var (
	// people is one server, with a grant to each person.
	people = shape{name: "people", grant: func(i, _ int) model.Grant { return model.Grant{Server: "s0", Human: person(i)} }}

	ownTerms = shape{name: "own-terms", grant: people.grant, ownTerms: true}

	// spread has a server for every 100 grants, of which 85 are to people, 10 to
	// teams, and 5 to an agent of a team.
	spread = shape{name: "spread", teams: func(n int) int { return population(n) / teamSize }, grant: func(i, n int) model.Grant {
		g, who := model.Grant{Server: fmt.Sprint("s", i/100)}, i*7919%population(n)
		switch k := i % 100; {
		case k < 85:
			g.Human = person(who)
		case k < 95:
			g.Team = team(who)
		default:
			g.Team, g.Agent = team(who), fmt.Sprint("agent-", k)
		}
		return g
	}}

	// oneTeam is one server, with a grant to each agent of one team.
	oneTeam = shape{name: "one-team", teams: func(int) int { return 1 }, grant: func(i, _ int) model.Grant {
		return model.Grant{Server: "s0", Team: team(0), Agent: fmt.Sprint("agent-", i)}
	}}
)

// population is never so small that a caller would match more grants than in a large policy.
func population(n int) int { return max(n/5, 2000) }

func person(i int) string { return fmt.Sprintf("person-%d@example.com", i) }

// team names the team of a person.
func team(person int) string { return fmt.Sprint("team-", person/teamSize) }

// grantAt returns a grant that allows get_issue, and nothing destructive. One in ten denies tools.
func (s shape) grantAt(i, n int) *model.Grant {
	g := s.grant(i, n)
	g.Host, g.Name, g.MaxTrust = "acme", fmt.Sprint("grant-", i), model.Trusts[i%2]
	if i%3 != 0 {
		g.AllowTools = []string{"list_*", "get_*"}
	}
	if s.ownTerms {
		g.AllowTools = []string{fmt.Sprint("tool_", i), "get_*"}
	}
	if i%10 == 9 {
		g.DenyTools = []string{"*_secret"}
	}
	return &g
}

// objects returns the policy, owners first. Its servers are at upstream.
func (s shape) objects(n int, upstream string) []model.Object {
	all := []model.Object{&model.Host{Name: "acme", URL: "https://acme.example.com"}}
	for i := 0; s.teams != nil && i < s.teams(n); i++ {
		name := team(i * teamSize)
		all = append(all, &model.Team{Host: "acme", Name: name, Members: membersOf(name)})
	}
	declared := map[string]bool{}
	for i := range n {
		g := s.grantAt(i, n)
		if !declared[g.Server] {
			declared[g.Server], all = true, append(all, &model.Server{Host: "acme", Name: g.Server, URL: upstream})
		}
		all = append(all, g)
	}
	for _, obj := range all {
		if defaulter, ok := obj.(model.Defaulter); ok {
			defaulter.SetDefaults()
		}
	}
	return all
}

func membersOf(team string) (members []string) {
	var number int
	_, _ = fmt.Sscanf(team, "team-%d", &number)
	for i := range teamSize {
		members = append(members, person(number*teamSize+i))
	}
	return members
}

// holder returns someone whom a grant matches.
func holder(g *model.Grant) (human, agent string) {
	if human, agent = g.Human, g.Agent; human == "" {
		human = membersOf(g.Team)[0]
	}
	if agent == "" {
		agent = "helper"
	}
	return human, agent
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
