package provider

import (
	"maps"
	"reflect"
	"slices"
	"testing"

	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// widget has a field of every shape that a declared type may use.
type widget struct {
	Name   string            `json:"name"`
	Note   string            `json:"note,omitzero"`
	Count  int32             `json:"count,omitzero"`
	Serial *int64            `json:"serial,omitzero"`
	On     bool              `json:"on,omitzero"`
	Tags   []string          `json:"tags,omitzero"`
	Labels map[string]string `json:"labels,omitzero"`
	Login  *widgetLogin      `json:"login,omitzero"`
	Rules  []widgetRule      `json:"rules,omitzero"`
}

type widgetLogin struct {
	User       string       `json:"user,omitzero"`
	Key        model.Secret `json:"key,omitzero"`
	KeyVersion *int64       `json:"key_version,omitzero"`
}

type widgetRule struct {
	Window string `json:"window,omitzero"`
	Limit  int64  `json:"limit,omitzero"`
}

var widgetType = tftypes.Object{AttributeTypes: map[string]tftypes.Type{
	"name": tftypes.String, "note": tftypes.String, "count": tftypes.Number, "serial": tftypes.Number, "on": tftypes.Bool,
	"tags":   tftypes.Set{ElementType: tftypes.String},
	"labels": tftypes.Map{ElementType: tftypes.String},
	"login": tftypes.Object{AttributeTypes: map[string]tftypes.Type{
		"user": tftypes.String, "key_wo": tftypes.String, "key_wo_version": tftypes.Number,
	}},
	"rules": tftypes.Set{ElementType: tftypes.Object{AttributeTypes: map[string]tftypes.Type{
		"window": tftypes.String, "limit": tftypes.Number,
	}}},
}}

func TestValuesRoundTrip(t *testing.T) {
	for attributes, want := range map[string]widget{
		`name = "a", on = false`:                                        {Name: "a"},
		`name = "a", on = false, tags = [], labels = {}, rules = []`:    {Name: "a", Tags: []string{}, Labels: map[string]string{}, Rules: []widgetRule{}},
		`name = "", on = true, count = -3, serial = 0`:                  {On: true, Count: -3, Serial: new(int64(0))},
		`name = "a", on = false, serial = 9007199254740993`:             {Name: "a", Serial: new(int64(9007199254740993))},
		`name = "a", on = false, tags = ["x"], labels = { k = "" }`:     {Name: "a", Tags: []string{"x"}, Labels: map[string]string{"k": ""}},
		`name = "a", on = false, rules = [{ window = "1h" }]`:           {Name: "a", Rules: []widgetRule{{Window: "1h"}}},
		`name = "a", on = false, login = { key_wo_version = 2 }`:        {Name: "a", Login: &widgetLogin{KeyVersion: new(int64(2))}},
		`name = "a", on = false, login = { user = "u", key_wo = "k1" }`: {Name: "a", Login: &widgetLogin{User: "u", Key: "k1"}},
	} {
		block := blockValue(t, widgetType, attributes)
		var got widget
		if d := decode(block, &got); len(d.incomplete) > 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: decoded %+v with %v incomplete, want %+v", attributes, got, d.incomplete, want)
		}
		encoded := encode(null(widgetType), got)
		if !encoded.Equal(withoutSecrets(block)) {
			t.Errorf("%s: encoded %s", attributes, encoded)
		}
		if restored := withSecrets(encoded, block); !restored.Equal(block) {
			t.Errorf("%s: with its secrets again it is %s", attributes, restored)
		}
	}
}

func TestDecodeRefusesWhatWouldPassForOmitted(t *testing.T) {
	for attributes, want := range map[string]string{
		`note = ""`:                 "note: " + errEmptyString.Error(),
		`count = 0`:                 "count: " + errZero.Error(),
		`count = 1.5`:               "count: " + errNotInteger.Error(),
		`count = 4294967297`:        "count: " + errNotInteger.Error(),
		`tags = ["x", null]`:        "tags: " + errNullElement.Error(),
		`labels = { k = null }`:     "labels: " + errNullElement.Error(),
		`login = { key_wo = "" }`:   "login.key: " + errEmptyString.Error(),
		`rules = [{ limit = 0 }]`:   "rules.limit: " + errZero.Error(),
		`tags = [unknown, null]`:    "tags: " + errNullElement.Error(),
		`on = false, serial = 0`:    "",
		`note = unknown, on = true`: "",
	} {
		if got := decode(blockValue(t, widgetType, attributes), new(widget)).problems.Error(); got != want {
			t.Errorf("%s: got %q, want %q", attributes, got, want)
		}
	}
}

func TestDecodeFindsUnknownsAtAnyDepth(t *testing.T) {
	var got widget
	d := decode(blockValue(t, widgetType, `name = "a", count = unknown, tags = ["x", unknown], labels = { k = unknown },
		login = { user = "u", key_wo = unknown }, rules = [{ limit = unknown }]`), &got)
	if got, want := slices.Sorted(maps.Keys(d.incomplete)), []string{"count", "labels", "login", "rules", "tags"}; !slices.Equal(got, want) {
		t.Errorf("incomplete: got %q, want %q", got, want)
	}
	if _, kept := got.Labels["k"]; !kept || got.Login.User != "u" {
		t.Errorf("what is known was lost: %+v", got)
	}
}

func TestEncodeDropsRepeatedElements(t *testing.T) {
	got := encode(null(widgetType), widget{Tags: []string{"x", "y", "x"}})
	if tags := as[[]tftypes.Value](entries(got)["tags"]); len(tags) != 2 {
		t.Errorf("got %s, want x and y once each", tags)
	}
}
