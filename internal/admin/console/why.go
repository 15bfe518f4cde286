package console

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/adminapi"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/access"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/analysis/review"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/portal/web"
)

var whyPage = parse("why.html")

// why explains how a call would be decided now. Nothing is called.
func (c *Console) why(r *request) error {
	srv, err := r.readableServer(r.param("server"))
	if err != nil {
		return err
	}
	ask := adminapi.DecisionRequest{
		Human: r.param("human"), Agent: r.param("agent"), Groups: slices.DeleteFunc(slices.Clone(r.query["group"]), func(g string) bool { return g == "" }),
		Trust: cmp.Or(model.Trust(r.param("trust")), model.High), Tool: r.query.Get("tool"), Method: r.param("method"),
	}
	view := struct {
		adminapi.DecisionRequest
		review.Explanation
		Server, Who, What, Error string
		Trusts                   []model.Trust
	}{DecisionRequest: ask, Server: serverID(srv), What: cmp.Or(ask.Tool, ask.Method), Trusts: model.Trusts}
	if view.What == "" && ask.Human+ask.Agent == "" {
		return r.render(whyPage, "Check a call", view)
	}
	if problems := ask.Validate(); len(problems) > 0 {
		view.Error = web.Sentence(problems)
		return r.renderAs(http.StatusBadRequest, whyPage, "Check a call", view)
	}
	who := access.NewWho(ask.Human, ask.Agent, ask.Groups...)
	req := policy.Request{Subject: who.Subject(), Method: cmp.Or(ask.Method, mcp.MethodCallTool), Now: time.Now()}
	req.Trust = ask.Trust
	for _, tool := range c.api.KnownTools(srv.Ref()) {
		if tool.Name == ask.Tool {
			req.Tool = tool
		}
	}
	view.Who, view.Explanation = who.String(), review.Explain(srv, &req, view.What, nil)
	return r.render(whyPage, "Check a call", view)
}
