package admin_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

const farAway = "2099-01-01T00:00:00Z"

// place is a server. Both hosts use the same names, so that a check which forgets the host fails.
type place struct{ host, server string }

var places = [...]place{{"acme", "git"}, {"acme", "wiki"}, {"other", "git"}}

func (at place) String() string { return at.host + "/" + at.server }

// human is the one person who uses the server.
func (at place) human() string { return at.host + "-" + at.server + "@example.com" }

// holders are the API keys of a [platform], each with the binding of its name.
var holders = []model.RoleBinding{
	{Name: "platform", Role: model.PlatformAdmin},
	{Name: "host", Role: model.HostAdmin, Host: "acme"},
	{Name: "team", Role: model.TeamOwner, Host: "acme", Team: "eng"},
	{Name: "server", Role: model.ServerOwner, Host: "acme", Server: "git"},
	{Name: "git-approver", Role: model.Approver, Host: "acme", Server: "git"},
	{Name: "approver", Role: model.Approver, Host: "acme"},
	{Name: "any-approver", Role: model.Approver},
	{Name: "viewer", Role: model.Viewer, Host: "acme"},
	{Name: "any-viewer", Role: model.Viewer},
	{Name: "nobody"},
}

func secretOf(key string) string { return "a-secret-that-is-long-enough-for-" + key }

// platform is a daemon with two hosts, and a key for every role.
type platform struct {
	*daemontest.Daemon
	t  *testing.T
	up *daemontest.Scripted
}

func startPlatform(t *testing.T) *platform {
	t.Helper()
	t.Parallel()
	p := &platform{daemontest.Start(t), t, daemontest.StartScripted(t)}
	p.up.SetTools(daemontest.ControlledTools)
	for _, h := range holders {
		p.Put(&model.APIKey{Name: h.Name, ExpiresAt: farAway, Secret: model.Secret(secretOf(h.Name))})
	}
	p.seed()
	return p
}

// seed declares whatever is missing of the hosts, the servers and the bindings.
func (p *platform) seed() {
	p.t.Helper()
	for _, at := range places {
		p.ensure(p.host(at), p.server(at),
			&model.Grant{Host: at.host, Server: at.server, Name: "user", Human: at.human(), MaxTrust: model.High},
			&model.ToolOverride{Host: at.host, Server: at.server, Tool: "create_issue", RequireApproval: true})
	}
	for _, h := range holders {
		if h.APIKeys = []string{h.Name}; h.Role != "" {
			p.ensure(&h)
		}
	}
}

func (p *platform) ensure(objects ...model.Object) {
	p.t.Helper()
	for _, obj := range objects {
		if status, _ := send(p.t, p.Daemon, "GET /v1"+obj.Ref().Path(), ""); status != http.StatusOK {
			p.Put(obj)
		}
	}
}

func (p *platform) host(at place) *model.Host {
	if at.host == "other" {
		return &model.Host{Name: at.host, URL: strings.Replace(p.GatewayURL, "127.0.0.1", "localhost", 1)}
	}
	return &model.Host{Name: at.host, URL: p.GatewayURL}
}

func (p *platform) server(at place) *model.Server {
	return &model.Server{Host: at.host, Name: at.server, URL: p.up.URL, OwnerTeam: map[string]string{"git": "eng", "wiki": "docs"}[at.server]}
}

// session starts one, and returns its id and its agent.
func (p *platform) session(at place) (string, daemontest.Agent) {
	p.t.Helper()
	token, err := p.Admin.IssueToken(context.Background(), adminapi.TokenRequest{Host: at.host, Server: at.server, Human: at.human(), Agent: "bot", Trust: model.High})
	if err != nil {
		p.t.Fatal(err)
	}
	return token.Session.ID, daemontest.NewAgent(p.t, token.URL, string(token.Token))
}

// approval returns the id of a new request.
func (p *platform) approval(at place) string {
	p.t.Helper()
	_, agent := p.session(at)
	failure, _ := agent.CallWith("create_issue", fmt.Sprintf(`{"private":%q}`, rand.Text())).Failure()
	if failure.Data.ApprovalID == "" {
		p.t.Fatalf("no request for approval: %+v", failure)
	}
	return failure.Data.ApprovalID
}

// as makes a request with a holder's key.
func (p *platform) as(holder, route, body string, header ...string) (int, string) {
	p.t.Helper()
	return send(p.t, p.Daemon, route, body, append(header, "Authorization", "Bearer "+secretOf(holder))...)
}

// write creates or replaces an object with a holder's key, and wants a status.
func (p *platform) write(holder string, obj model.Object, want int) string {
	p.t.Helper()
	route := "PUT /v1" + obj.Ref().Path()
	status, body := p.as(holder, route, encode(obj), "If-None-Match", "*")
	if status == http.StatusPreconditionFailed {
		status, body = p.as(holder, route, encode(obj), "If-Match", "*")
	}
	if status != want {
		p.t.Errorf("%s writes %s: %d %s, want %d", holder, encode(obj), status, body, want)
	}
	return body
}

// state is all that a write could change. What is not shown, such as a secret, leaves a record.
func (p *platform) state() (all string) {
	for _, path := range []string{"policy", "sessions?all=true", "approvals?all=true"} {
		_, body := send(p.t, p.Daemon, "GET /v1/"+path, "")
		all += body
	}
	_, last := send(p.t, p.Daemon, "GET /v1/audit?decision=allow&limit=1", "")
	last, _, _ = strings.Cut(last, `"cursor"`)
	return all + last
}

func encode(v any) string {
	data, _ := json.Marshal(v)
	return string(data)
}
