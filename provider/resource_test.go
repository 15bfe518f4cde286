package provider

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/terraform-plugin-testing/helper/resource"
	"github.com/hashicorp/terraform-plugin-testing/plancheck"
	"github.com/hashicorp/terraform-plugin-testing/terraform"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var acmeElsewhere = defaulted(&model.Host{Name: "acme", URL: "https://mcp.example.com", ToolListing: model.ListAll})

func TestCreateNeverOverwrites(t *testing.T) {
	f := newFixture(t)
	create(f, acmeElsewhere)
	f.test(resource.TestStep{Config: f.config(hostOnly), ExpectError: says("terraform import mcpgate_host.NAME acme")})
	if err := holds(f, acmeElsewhere)(nil); err != nil {
		t.Error(err)
	}
}

func TestCreateNamesAMissingOwner(t *testing.T) {
	f := newFixture(t)
	f.test(resource.TestStep{
		Config: f.config(`
			resource "mcpgate_team" "test" {
				host = "acme"
				name = "platform"
			}`),
		ExpectError: says("refer to that resource's name attribute"),
	})
}

func TestImportRefusesWhatIsNotThere(t *testing.T) {
	f := newFixture(t)
	step := func(id, want string) resource.TestStep {
		return resource.TestStep{
			Config: f.config(hostAndServer), ResourceName: "mcpgate_server.tracker", ImportState: true, ImportStateId: id, ExpectError: says(want),
		}
	}
	f.test(step("tracker", "write HOST/SERVER"), step("acme/tracker", "Cannot import non-existent remote object"))
}

func TestWritesAfterAChangeElsewhereAreRefused(t *testing.T) {
	f := newFixture(t)
	team := func(member string) string {
		return f.config(hostOnly + `
			resource "mcpgate_team" "test" {
				host    = mcpgate_host.acme.name
				name    = "platform"
				members = ["` + member + `"]
			}`)
	}
	theirs := &model.Team{Host: "acme", Name: "platform", Members: []string{"carol@example.com"}}
	raced := func(config string) resource.TestStep {
		return resource.TestStep{
			Config: config,
			ConfigPlanChecks: resource.ConfigPlanChecks{PreApply: []plancheck.PlanCheck{planCheck(func() error {
				edit(f, theirs.Ref(), func(team *model.Team) { *team = *theirs })
				return nil
			})}},
			ExpectError: says("Run terraform plan again"),
		}
	}
	untouched := func() {
		if err := holds(f, theirs)(nil); err != nil {
			t.Error(err)
		}
	}
	f.test(
		resource.TestStep{Config: team("alice@example.com")},
		raced(team("bob@example.com")),
		raced(f.config(hostOnly)),
		resource.TestStep{PreConfig: untouched, Config: f.config(hostOnly), Check: absent[*model.Team](f, theirs.Ref())},
	)
}

// proxy puts a loopback proxy in front of the admin API. intercept may answer
// a request itself, and returns whether it has.
func (f *fixture) proxy(intercept func(w http.ResponseWriter, r *http.Request, daemon http.Handler) bool) {
	daemon := httputil.NewSingleHostReverseProxy(must(url.Parse(f.endpoint)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !intercept(w, r, daemon) {
			daemon.ServeHTTP(w, r)
		}
	}))
	f.t.Cleanup(server.Close)
	f.endpoint = server.URL
}

func TestWritesSurviveALostReply(t *testing.T) {
	f := newFixture(t)
	var writes atomic.Int32
	f.proxy(func(_ http.ResponseWriter, r *http.Request, daemon http.Handler) bool {
		if (r.Method == http.MethodPut || r.Method == http.MethodDelete) && writes.Add(1)%2 == 1 {
			daemon.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		return false
	})
	f.test(
		resource.TestStep{Config: f.config(hostOnly), Check: holds(f, defaulted(&model.Host{Name: "acme", URL: f.daemon.GatewayURL}))},
		resource.TestStep{
			Config: f.config(`
				resource "mcpgate_host" "acme" {
					name         = "acme"
					url          = "https://mcp.example.com"
					tool_listing = "all"
				}`),
			Check: holds(f, acmeElsewhere),
		},
	)
	if got := writes.Load(); got != 6 {
		t.Errorf("got %d writes, want a create, an update and a delete, twice each", got)
	}
}

func TestOnlyADefiniteNotFoundDropsState(t *testing.T) {
	f := newFixture(t)
	const wrongToken = -1
	var fault atomic.Int32
	f.proxy(func(w http.ResponseWriter, r *http.Request, _ http.Handler) bool {
		status := int(fault.Load())
		if status == wrongToken {
			r.Header.Set("Authorization", "Bearer wrong")
		} else if status != 0 {
			http.Error(w, "<html>"+http.StatusText(status)+"</html>", status)
		}
		return status > 0
	})
	config := f.config(hostOnly)
	failing := func(status int32, want string) resource.TestStep {
		return resource.TestStep{PreConfig: func() { fault.Store(status) }, RefreshState: true, ExpectError: says(want)}
	}
	f.test(
		resource.TestStep{Config: config},
		failing(wrongToken, "Set the provider's admin_token"),
		failing(http.StatusForbidden, "answered HTTP 403"),
		failing(http.StatusNotFound, "answered HTTP 404"),
		failing(http.StatusOK, "answered HTTP 200"),
		resource.TestStep{PreConfig: func() { fault.Store(0) }, Config: config, ConfigPlanChecks: plans("mcpgate_host.acme", plancheck.ResourceActionNoop)},
	)
}

func TestManyResourcesAtOnce(t *testing.T) {
	f := newFixture(t)
	const count = 25
	step := func(trust model.Trust) resource.TestStep {
		return resource.TestStep{
			Config: f.config(hostAndServer + `
				resource "mcpgate_grant" "many" {
					count     = ` + strconv.Itoa(count) + `
					host      = mcpgate_host.acme.name
					server    = mcpgate_server.tracker.name
					name      = "g${count.index}"
					agent     = "bot${count.index}"
					max_trust = "` + string(trust) + `"
				}`),
			Check: func(s *terraform.State) error {
				var checks []resource.TestCheckFunc
				for i := range count {
					n := strconv.Itoa(i)
					checks = append(checks, holds(f, &model.Grant{Host: "acme", Server: "tracker", Name: "g" + n, Agent: "bot" + n, MaxTrust: trust}))
				}
				return all(checks...)(s)
			},
		}
	}
	f.test(step(model.Low), step(model.High))
}

func TestShellWord(t *testing.T) {
	for id, want := range map[string]string{
		"acme/github/alice@example.com": "acme/github/alice@example.com",
		"acme/github/get $all":          "'acme/github/get $all'",
		"acme/github/it's":              `'acme/github/it'\''s'`,
	} {
		if got := shellWord(id); got != want {
			t.Errorf("%s: got %s, want %s", id, got, want)
		}
	}
}
