package policy

import (
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/classify"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func TestHintsModesAndOverrides(t *testing.T) {
	yes, no := new(true), new(false)
	for _, c := range []struct {
		tool     string
		hints    classify.Hints
		server   model.Server
		override model.ToolOverride
		effect   model.Effect
		trust    model.Trust
	}{
		{tool: "get_x", hints: classify.Hints{ReadOnly: no}, effect: model.Write, trust: model.Medium},
		{tool: "get_x", hints: classify.Hints{ReadOnly: yes, Destructive: yes}, effect: model.Destructive, trust: model.High},
		{tool: "grant_x", hints: classify.Hints{ReadOnly: no, Destructive: no}, effect: model.Admin, trust: model.High},
		{tool: "delete_x", hints: classify.Hints{ReadOnly: yes, Destructive: no}, effect: model.Destructive, trust: model.High},
		{tool: "delete_x", hints: classify.Hints{ReadOnly: yes}, server: model.Server{TrustAnnotations: true}, effect: model.Read, trust: model.Low},
		{tool: "delete_x", hints: classify.Hints{Destructive: no}, server: model.Server{TrustAnnotations: true}, effect: model.Write, trust: model.Medium},
		{tool: "delete_x", server: model.Server{TrustAnnotations: true}, effect: model.Destructive, trust: model.High},
		{tool: "get_x", hints: classify.Hints{Destructive: yes}, server: model.Server{TrustAnnotations: true}, effect: model.Destructive, trust: model.High},
		{tool: "get_x", hints: classify.Hints{Destructive: yes}, server: model.Server{Classification: model.Keywords}, effect: model.Read, trust: model.Low},
		{tool: "delete_x", hints: classify.Hints{Destructive: yes}, override: model.ToolOverride{Effect: model.Read}, effect: model.Read, trust: model.Low},
		{tool: "delete_x", override: model.ToolOverride{Trust: model.Low}, effect: model.Destructive, trust: model.Low},
		{tool: "get_x", server: model.Server{Classification: model.Declared}},
		{tool: "get_x", server: model.Server{Classification: model.Declared}, override: model.ToolOverride{Trust: model.Low}},
		{tool: "get_x", server: model.Server{Classification: model.Declared}, override: model.ToolOverride{Effect: model.Admin}, effect: model.Admin, trust: model.High},
	} {
		c.override.Tool = c.tool
		srv := compileServer(t, &c.server, &c.override)
		if got := srv.Classify(classify.NewTool(classify.Definition{Name: c.tool, Hints: c.hints})); got.Effect != c.effect || got.Trust != c.trust {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}
