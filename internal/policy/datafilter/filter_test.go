package datafilter

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

func compiled(t testing.TB, policies ...model.DataPolicy) (rules []*model.DataRule) {
	must := func(p *cedar.Program, err error) *cedar.Program {
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	for _, p := range policies {
		r := &model.DataRule{DataPolicy: &p, Forced: map[string]*cedar.Program{}}
		if p.RowFilter != "" {
			r.Keep = must(cedar.CompileRowFilter(p.RowFilter))
		}
		for path, text := range p.ForceArguments {
			r.Forced[path] = must(cedar.CompileExpression(text))
		}
		for _, pattern := range p.RedactPatterns {
			r.Patterns = append(r.Patterns, regexp.MustCompile(pattern))
		}
		rules = append(rules, r)
	}
	return rules
}

func facts(method, arguments string) *cedar.Call {
	return &cedar.Call{Human: "alice@example.com", Method: method, Arguments: jsontext.Value(arguments), Declared: func(cedar.UID) (cedar.Entity, bool) { return cedar.Entity{}, false }}
}

var (
	mask   = model.DataPolicy{MaskFields: []string{"iban", "card.number", "tax_id", "total"}, DropFields: []string{"salary"}}
	prose  = model.DataPolicy{MaskFields: []string{"iban"}, AllowUnstructured: true}
	own    = model.DataPolicy{Rows: "rows", RowFilter: "context.row.dept == 42"}
	capped = model.DataPolicy{Rows: ".", MaxRows: 1}
	redact = model.DataPolicy{RedactPatterns: []string{`SECRET\d*`, `\b4111\d+`}}
	strip  = model.DataPolicy{StripAttachments: true}
)

func text(s string) string { return `{"type":"text","text":` + strconv.Quote(s) + `}` }

func result(members string) string { return `{"jsonrpc":"2.0","id":1,"result":{` + members + `}}` }

func TestDataIsFilteredInEveryPlace(t *testing.T) {
	places := []func(string) string{
		func(data string) string { return result(`"structuredContent":` + data) },
		func(data string) string { return result(`"content":[` + text(data) + `]`) },
		func(data string) string {
			return result(`"contents":[{"uri":"a://b","text":` + strconv.Quote(data) + `}]`)
		},
		func(data string) string {
			return result(`"content":[{"type":"resource","resource":{"uri":"a://b","text":` + strconv.Quote(data) + `}}]`)
		},
		func(data string) string { return result(`"messages":[{"role":"user","content":` + text(data) + `}]`) },
		func(data string) string {
			return `{"method":"notifications/tasks","params":{"taskId":"a","status":"completed","result":{"structuredContent":` + data + `}}}`
		},
		func(data string) string { return `{"id":1,"error":{"code":1,"message":` + strconv.Quote(data) + `}}` },
	}
	for _, tc := range []struct {
		policy     model.DataPolicy
		data, want string
	}{
		{mask, `{ "n": 9007199254740993, "number": 1.0 }`, `{ "n": 9007199254740993, "number": 1.0 }`},
		{mask, `{"a":[{"IBAN":{"b":1},"salary":1,"n":9007199254740993}]}`, `{"a":[{"IBAN":"[masked]","n":9007199254740993}]}`},
		{mask, `{"iban":1,"\u0069ban":2,"Tax ID":3,"taxId":4}`, `{"iban":"[masked]","iban":"[masked]","Tax ID":"[masked]","taxId":"[masked]"}`},
		{mask, `{"card":[{"number":1}],"discard":{"number":1}}`, `{"card":[{"number":"[masked]"}],"discard":{"number":1}}`},
		{mask, `{"e.iban":1,"e.card.number":1,"salary.net":1}`, `{"e.iban":"[masked]","e.card.number":"[masked]"}`},
		{mask, `{"raw":"{\"iban\":1}"}`, `{"raw":"{\"iban\":\"[masked]\"}"}`},
		{own, `{"rows":[{"dept":7},{"dept":42},{},null,{"dept":"42"},{"dept":42,"dept":7}],"n":1}`, `{"rows":[{"dept":42}],"n":1}`},
		{own, `{"rows":{"dept":7}}`, `{"rows":{}}`},
		{own, `{"rows":{"dept":42,"lines":[{}]}}`, `{"rows":{"dept":42,"lines":[{}]}}`},
		{capped, `[1,2]`, `[1]`},
		{redact, `{"a":"x SECRET1 y","b":41111111,"SECRET":1,"c":"\u0053ECRET"}`, `{"a":"x [redacted] y","b":"[redacted]","c":"[redacted]"}`},
	} {
		for _, place := range places {
			if got, err := Message(compiled(t, tc.policy), facts(mcp.MethodCallTool, ""), []byte(place(tc.data))); err != nil || string(got) != place(tc.want) {
				t.Errorf("got  %s, %v\nwant %s", []byte(got), err, place(tc.want))
			}
		}
	}
}

func TestNothingLeaks(t *testing.T) {
	const image = `{"type":"image","mimeType":"image/png","data":"SECRET"}`
	var many strings.Builder
	for i := range maxEchoes + 1 {
		fmt.Fprintf(&many, `{"iban":"DE%05d"},`, i)
	}
	for name, tc := range map[string]struct {
		policy  model.DataPolicy
		message string
		keeps   string // "" where the whole message is withheld
	}{
		"prose":             {mask, result(`"content":[` + text("it is SECRET") + `]`), Withheld},
		"wrapped prose":     {mask, result(`"structuredContent":{"result":"it is SECRET"},"content":[` + text("it is SECRET") + `]`), Withheld},
		"prose as data":     {mask, result(`"structuredContent":"SECRET"`), Withheld},
		"a common word":     {mask, result(`"content":[` + text("ok") + `],"structuredContent":{"state":"ok"}`), `"state":"ok"`},
		"null data":         {own, result(`"content":[],"structuredContent":null,"isError":true`), `"isError":true`},
		"nearly JSON":       {mask, result(`"structuredContent":{"raw":"{'iban': 'SECRET', 'n': nan}"}`), Withheld},
		"twice encoded":     {mask, result(`"structuredContent":{"raw":` + strconv.Quote(strconv.Quote(`{"iban":"SECRET"}`)) + `}`), Withheld},
		"fenced JSON":       {prose, result(`"content":[` + text("Found:\n```\n{\"iban\": \"SECRET\"}\n```") + `]`), Withheld},
		"echo":              {prose, result(`"content":[` + text(`paid "iban": "SECRET"`) + `],"structuredContent":{"iban":"SECRET"}`), `paid \"iban\": \"[masked]`},
		"too many echoes":   {prose, result(`"content":[` + text("paid SECRET") + `],"structuredContent":[` + many.String() + `{"iban":"SECRET"}]`), Withheld},
		"a protocol's word": {mask, result(`"total":"SECRET"`), Masked},
		"progress":          {mask, `{"method":"notifications/progress","params":{"progressToken":"a","progress":1,"total":2,"message":"SECRET"}}`, `"total":2`},
		"log":               {own, `{"method":"notifications/message","params":{"level":"info","data":{"dept":7,"a":"SECRET"}}}`, `"level":"info"`},
		"error":             {mask, `{"id":1,"error":{"code":-5,"message":"SECRET","data":{"iban":"SECRET"}}}`, `"code":-5`},
		"bare error":        {mask, `{"error":"SECRET","detail":"SECRET"}`, Withheld},
		"_meta":             {mask, result(`"_meta":{"a":{"iban":"SECRET"}}`), Masked},
		"rows in _meta":     {own, result(`"_meta":{"all":["SECRET"],"io.modelcontextprotocol/related-task":{"taskId":"a"}}`), `"taskId":"a"`},
		"rows elsewhere":    {own, result(`"content":[],"structured_content":{"rows":["SECRET"]}`), `"content":[]`},
		"rows missing":      {own, result(`"structuredContent":{"items":["SECRET"]}`), ""},
		"rows twice":        {own, result(`"structuredContent":{"rows":[],"rows":["SECRET"]}`), ""},
		"rows not in text":  {own, result(`"content":[` + text(`["SECRET"]`) + `]`), Withheld},
		"wrapped rows":      {capped, result(`"structuredContent":{"n":2,"items":[{},{"a":"SECRET"}]}`), ""},
		"rows by id":        {capped, result(`"structuredContent":{"1":{},"2":{"a":"SECRET"}}`), ""},
		"a row a block":     {capped, result(`"content":[` + text(`{"a":1}`) + `,` + text(`{"a":"SECRET"}`) + `]`), `\"a\":1`},
		"too deep":          {mask, result(`"structuredContent":` + strings.Repeat("[", 70) + strings.Repeat("]", 70)), ""},
		"not JSON":          {redact, result(`"a":NaN,"b":"SECRET"`), ""},
		"image":             {redact, result(`"content":[` + image + `]`), Withheld},
		"inline link":       {mask, result(`"content":[{"type":"resource_link","uri":"data:,SECRET"}]`), Withheld},
		"attachments":       {strip, result(`"content":[` + text("hello") + `,` + image + `,{"type":"resource_link","uri":"a://SECRET"},{"type":"resource","resource":{"text":"SECRET"}}]`), "hello"},
		"image as data":     {strip, result(`"structuredContent":{"content":[` + image + `]}`), Withheld},
		"blob":              {strip, result(`"contents":[{"uri":"a://b","blob":"SECRET"}]`), "a://b"},
		"sampling":          {mask, result(`"inputRequests":{"a":{"method":"sampling/createMessage","params":{"systemPrompt":"SECRET","maxTokens":5}}}`), "sampling/createMessage"},
		"form":              {mask, `{"id":1,"method":"elicitation/create","params":{"message":"Pay?","requestedSchema":{"properties":{"iban":{"type":"string","default":"SECRET"}}}}}`, `"Pay?","requestedSchema":{"properties":{"iban":{"type":"string"}`},
		"form's text":       {redact, `{"id":1,"params":{"requestedSchema":{"title":"SECRET"}}}`, Redacted},
	} {
		got, err := Message(compiled(t, tc.policy), facts(mcp.MethodCallTool, ""), []byte(tc.message))
		if strings.Contains(fmt.Sprint(string(got), err), "SECRET") || !strings.Contains(string(got), tc.keeps) || (err != nil) != (tc.keeps == "") {
			t.Errorf("%s: got %.300s, %v; want %q", name, []byte(got), err, tc.keeps)
		}
	}
}

func TestResultOfAnExtraMethodIsData(t *testing.T) {
	rules := compiled(t, model.DataPolicy{Rows: "rows", MaxRows: 1}, own, model.DataPolicy{MaskFields: []string{"taskId"}})
	got, err := Message(rules, facts("acme/query", ""), []byte(result(`"taskId":1,"rows":[{"dept":7},{"dept":42},{"dept":42}]`)))
	if want := result(`"taskId":"[masked]","rows":[{"dept":42}]`); err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", []byte(got), err, want)
	}
}

func TestForce(t *testing.T) {
	force := func(path, expression string) model.DataPolicy {
		return model.DataPolicy{ForceArguments: map[string]string{path: expression}}
	}
	rules := compiled(t, force("user_id", "principal"), force("filter.dept", "42"))
	for arguments, want := range map[string]string{
		`{}`: `{"filter":{"dept":42},"user_id":"alice@example.com"}`,
		`{"user_id":"b","userId":"b","n":9007199254740993,"Filter":{},"filter.dept":7,"filter":{"DEPT":7,"a":1.0}}`: `{"user_id":"alice@example.com","n":9007199254740993,"filter":{"a":1.0,"dept":42}}`,
		`{"filter":"dept=7"}`: ``,
		`[]`:                  ``,
	} {
		if got, _, err := Force(rules, facts(mcp.MethodCallTool, arguments)); string(got) != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %s, %v; want %s", arguments, []byte(got), err, want)
		}
	}
	for _, rules := range [][]*model.DataRule{compiled(t, force("a", "principal.tenant")), compiled(t, force("a", "1"), force("a", "2"))} {
		if got, _, err := Force(rules, facts(mcp.MethodCallTool, `{"a":1}`)); err == nil {
			t.Errorf("got %s, want an error", []byte(got))
		}
	}
}

// Whatever surrounds a masked field, what comes out is JSON, and lacks its value.
func FuzzMessage(f *testing.F) {
	f.Add(`{"id":1,"result":{"structuredContent":{"rows":[{"dept":42,"a":`, `}]}}}`, uint8(0))
	f.Add(`{"result":{"content":[{"type":"text","text":`, `}]}}`, uint8(1))
	f.Add(`{"error":{"data":[`, `,1e9]},"params":{"_meta":{},"inputRequests":{"a":{}}}}`, uint8(2))
	others := compiled(f, mask, own, capped, redact, strip)
	f.Fuzz(func(t *testing.T, before, after string, pick uint8) {
		const secret = "hidden-7f3a"
		message := before + `{"iban":"` + secret + `"}` + after
		got, err := Message([]*model.DataRule{others[0], others[int(pick)%len(others)]}, facts(mcp.MethodCallTool, ""), []byte(message))
		if err != nil || strings.Contains(before+after, secret) {
			return
		}
		if strings.Contains(string(got), secret) || !got.IsValid(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) {
			t.Errorf("%s became %s", message, []byte(got))
		}
	})
}
