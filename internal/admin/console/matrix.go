package console

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

const (
	matrixRows    = 40
	matrixColumns = 20
)

var matrixPage = parse("matrix.html")

type matrixView struct {
	Servers       []string
	Server        string
	Effects       []model.Effect
	Disabled      bool
	ToolsUnknown  bool
	Filtered      bool
	Columns       []column
	Rows          []matrixRow
	Across, Along pager
}

type column struct {
	access.Target
	Effect model.Effect
}

type matrixRow struct {
	access.Who
	Teams []string
	Cells []cell
	// Any is set if some cell is allowed.
	Any bool
}

type cell struct {
	access.Previewed
	Name, Why string
}

// Letter stands for the trust that the call needs.
func (c cell) Letter() string { return strings.ToUpper(string(c.Trust[:1])) }

func serverID(srv policy.ServerPolicy) string { return srv.Host + "/" + srv.Name }

// readableServers lists the servers whose policy the visitor may read.
func (r *request) readableServers() (all []policy.ServerPolicy) {
	for host := range r.snapshot.Hosts() {
		if r.by.Can(rbac.ReadPolicy, host.Name, "") {
			all = slices.AppendSeq(all, host.Servers())
		}
	}
	return all
}

// readableServer finds a server by its [serverID].
func (r *request) readableServer(id string) (policy.ServerPolicy, error) {
	host, server, _ := strings.Cut(id, "/")
	if srv, ok := r.snapshot.Host(host).Server(server); ok && r.by.Can(rbac.ReadPolicy, host, server) {
		return srv, nil
	}
	return policy.ServerPolicy{}, notFound("server")
}

func (c *Console) matrix(r *request) error {
	view := matrixView{Effects: model.Effects}
	for _, srv := range r.readableServers() {
		view.Servers = append(view.Servers, serverID(srv))
		if view.Server == "" && grantsOf(r.snapshot, srv) > 0 {
			view.Server = serverID(srv)
		}
	}
	if view.Servers == nil {
		return r.render(matrixPage, "Access", view)
	}
	view.Server = cmp.Or(r.param("server"), view.Server, view.Servers[0])
	srv, err := r.readableServer(view.Server)
	if err != nil {
		return err
	}
	tools, now := c.api.KnownTools(srv.Ref()), c.api.Now()
	columns := columnsOf(&srv, tools, r.param("tool"), model.Effect(r.param("effect")))
	byTool := r.param("tool")+r.param("effect") != ""
	view.Disabled, view.ToolsUnknown, view.Filtered = srv.Disabled, tools == nil, byTool || r.param("who") != ""

	// Subjects with the same key have the same grants, and those with none have no live grant.
	wanted := map[string]bool{"": false}
	classes := slices.DeleteFunc(access.Grantees(r.snapshot, srv.Ref()), func(who access.Who) bool {
		sub := who.Subject()
		if !finds(r.param("who"), slices.Concat([]string{who.Human, who.Agent}, sub.Groups, srv.Tenant.TeamsOf(&sub))...) {
			return true
		}
		own := srv.For(&sub, now)
		key := own.SubjectKey(&sub, now)
		if _, known := wanted[key]; !known {
			wanted[key] = !byTool || slices.ContainsFunc(columns, func(col column) bool { return access.ReachOf(own, sub, col.Target, now).Allowed() })
		}
		return !wanted[key]
	})
	view.Columns, view.Across = paginate(r, "tools_page", "Tools", matrixColumns, columns)
	classes, view.Along = paginate(r, "page", "Subjects", matrixRows, classes)
	for _, who := range classes {
		view.Rows = append(view.Rows, rowOf(&srv, who, view.Columns, now))
	}
	return r.render(matrixPage, "Access", view)
}

// columnsOf returns what can be called on a server, the least dangerous first.
func columnsOf(srv *policy.ServerPolicy, tools []*classify.Tool, search string, effect model.Effect) (columns []column) {
	for _, target := range access.Targets(tools, *srv) {
		col := column{target, cmp.Or(srv.ExtraMethods[target.Name], model.Read)}
		if target.Tool != nil {
			col.Effect = srv.Classify(target.Tool).Effect
		}
		if finds(search, col.Name) && (effect == "" || effect == col.Effect) {
			columns = append(columns, col)
		}
	}
	slices.SortStableFunc(columns, func(a, b column) int { return a.Effect.Danger() - b.Effect.Danger() })
	return columns
}

func rowOf(srv *policy.ServerPolicy, who access.Who, columns []column, now time.Time) matrixRow {
	sub := who.Subject()
	row, own := matrixRow{Who: who, Teams: srv.Tenant.TeamsOf(&sub)}, srv.For(&sub, now)
	for _, col := range columns {
		what := "tool"
		if col.Tool == nil {
			what = "method"
		}
		why := withQuery(Home+"/access/why", url.Values{"group": sub.Groups}, []any{"server", serverID(*srv), "human", who.Human, "agent", who.Agent, what, col.Name})
		reach := access.Preview(own, who, col.Target, access.ReachOf(own, sub, col.Target, now), now)
		row.Cells = append(row.Cells, cell{reach, col.Name, why})
		row.Any = row.Any || reach.Allowed()
	}
	return row
}
