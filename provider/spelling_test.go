package provider

import "testing"

func TestNormalForms(t *testing.T) {
	for _, tc := range []struct {
		form normalForm
		a, b string
		same bool
	}{
		{sameAddress, "Alice@Example.COM", "alice@example.com", true},
		{sameAddress, "\u212Aim@example.com", "kim@example.com", false},
		{sameOrigin, "HTTPS://MCP.example.com:443/", "https://mcp.example.com", true},
		{sameOrigin, "https://mcp.example.com:80", "https://mcp.example.com", false},
		{sameURL, "https://MCP.example.com:443", "https://mcp.example.com/", true},
		{sameURL, "https://mcp.example.com/mcp/", "https://mcp.example.com/mcp", false},
		{sameURL, "https://mcp.example.com/MCP", "https://mcp.example.com/mcp", false},
		{sameIssuer, "https://id.example.com/", "https://id.example.com", true},
		{sameIssuer, "https://id.example.com/Acme", "https://id.example.com/acme", false},
		{sameDuration, "1d", "24h0m0s", true},
		{sameDuration, "1h", "1m", false},
		{sameDuration, "soon", "never", false},
		{sameJSON, `{"b": [1], "a": "\u0078"}`, `{"a":"x","b":[1]}`, true},
		{sameJSON, `{"n":9007199254740992}`, `{"n":9007199254740993}`, false},
		{sameInstant, "2027-01-31T01:00:00+01:00", "2027-01-31T00:00:00.000Z", true},
		{sameInstant, "2027-01-31T00:00:00.5Z", "2027-01-31T00:00:00Z", false},
	} {
		if same := tc.form(tc.a) == tc.form(tc.b); same != tc.same {
			t.Errorf("%q and %q: same is %t, want %t", tc.a, tc.b, same, tc.same)
		}
	}
}

func TestKeepPrefersThePriorSpelling(t *testing.T) {
	s := spellings{"tags": sameAddress, "labels": sameDuration, "login.user": sameAddress, "rules.window": sameDuration}
	for _, tc := range []struct {
		prior, next string
		kept        bool
	}{
		{`tags = ["A@x", "b@x"]`, `tags = ["B@x", "a@x", "A@X"]`, true},
		{`labels = { k = "1h" }`, `labels = { k = "60m" }`, true},
		{`login = { user = "A@x" }`, `login = { user = "a@x" }`, true},
		{`rules = [{ window = "1h", limit = 1 }]`, `rules = [{ window = "60m", limit = 1 }]`, true},
		{`rules = [{ window = "1h", limit = 1 }]`, `rules = [{ window = "60m", limit = 2 }]`, false},
		{`tags = ["a@x", "b@x"]`, `tags = ["a@x"]`, false},
		{`tags = ["a@x"]`, `tags = ["a@x", unknown]`, false},
		{`tags = []`, `tags = null`, false},
		{`tags = null`, `tags = []`, false},
		{`labels = { K = "1h" }`, `labels = { k = "1h" }`, false},
		{`note = "A"`, `note = "a"`, false},
		{`serial = 9007199254740992`, `serial = 9007199254740993`, false},
	} {
		prior, next := blockValue(t, widgetType, tc.prior), blockValue(t, widgetType, tc.next)
		want := next
		if tc.kept {
			want = prior
		}
		if got := s.keep(prior, next); !got.Equal(want) {
			t.Errorf("from %s to %s: got %s", tc.prior, tc.next, got)
		}
	}
}
