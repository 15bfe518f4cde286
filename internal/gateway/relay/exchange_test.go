package relay_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/possession"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

const (
	page      = "https://app.example.com"
	maxBody   = 16
	keepAlive = 15 * time.Second
)

// exchange begins a request to a host that allows the origin page.
func exchange(t *testing.T, method string, body io.Reader, header http.Header) (*relay.Exchange, *httptest.ResponseRecorder) {
	host := &model.Host{Name: "acme", URL: "https://mcp.example.com", AllowedOrigins: []string{page}}
	host.SetDefaults()
	snapshot, err := new(policy.Snapshot).With(policy.Entry{Object: host})
	if err != nil {
		t.Fatal(err)
	}
	gateway := relay.New(relay.Config{
		MetadataURL: func(*policy.HostPolicy, *url.URL) string { return "METADATA" },
		Limits:      relay.Limits{RequestBytes: maxBody, KeepAlive: keepAlive},
		Log:         slog.New(slog.DiscardHandler),
	})
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, "/mcp", body)
	r.Header = header
	return new(gateway.NewExchange(w, r, snapshot.Host("acme"))), w
}

func TestCheckOrigin(t *testing.T) {
	const goesOn = 0
	for name, tc := range map[string]struct {
		method  string
		origins []string
		status  int
		allowed string
	}{
		"no browser":             {"POST", nil, goesOn, ""},
		"an allowed page":        {"POST", []string{page}, goesOn, page},
		"its preflight":          {"OPTIONS", []string{page}, 204, page},
		"a longer name":          {"POST", []string{page + ".example.org"}, 403, ""},
		"another port":           {"POST", []string{page + ":8443"}, 403, ""},
		"another scheme":         {"POST", []string{"http://app.example.com"}, 403, ""},
		"an opaque origin":       {"POST", []string{"null"}, 403, ""},
		"two origins":            {"POST", []string{page, page}, 403, ""},
		"a stranger's preflight": {"OPTIONS", []string{"https://example.org"}, 403, ""},
	} {
		t.Run(name, func(t *testing.T) {
			x, w := exchange(t, tc.method, nil, http.Header{"Origin": tc.origins})
			status := goesOn
			if !x.CheckOrigin() {
				status = w.Code
			}
			if status != tc.status || w.Header().Get("Access-Control-Allow-Origin") != tc.allowed {
				t.Errorf("got %d with %v", status, w.Header())
			}
		})
	}
}

func TestReadBody(t *testing.T) {
	text, full := strings.NewReader, strings.Repeat(" ", maxBody)
	for name, tc := range map[string]struct {
		contentType, encoding string
		body                  io.Reader
		want                  int
	}{
		"at the limit":              {mcp.TypeJSON, "", text(full), 200},
		"in UTF-8":                  {"Application/JSON; charset=UTF-8", "identity", text(full), 200},
		"over the limit":            {mcp.TypeJSON, "", text(full + " "), 413},
		"over it, with no length":   {mcp.TypeJSON, "", io.MultiReader(text(full + " ")), 413},
		"too slow":                  {mcp.TypeJSON, "", iotest.ErrReader(os.ErrDeadlineExceeded), 408},
		"broken off":                {mcp.TypeJSON, "", iotest.ErrReader(io.ErrClosedPipe), 400},
		"in another charset":        {"application/json; charset=utf-16", "", text(full), 415},
		"with two charsets":         {"application/json; charset=utf-8; charset=utf-7", "", text(full), 415},
		"as a page's form sends it": {"text/plain", "", text(full), 415},
		"with no type":              {"", "", text(full), 415},
		"compressed":                {mcp.TypeJSON, "gzip", text(full), 415},
	} {
		t.Run(name, func(t *testing.T) {
			x, _ := exchange(t, http.MethodPost, tc.body, http.Header{"Content-Type": {tc.contentType}, "Content-Encoding": {tc.encoding}})
			body, status, failure := x.ReadBody()
			if ok := tc.want == http.StatusOK; status != tc.want || (failure == nil) != ok || (string(body) == full) != ok {
				t.Errorf("got %q, %d, %v", body, status, failure)
			}
		})
	}
}

func TestChallenge(t *testing.T) {
	const bearer, invalid = `Bearer resource_metadata="METADATA"`, `, error="invalid_token"`
	dpop := `DPoP algs="` + strings.Join(possession.Algorithms, " ") + `", resource_metadata="METADATA"`
	for name, tc := range map[string]struct {
		reason          policy.Reason
		bound, required bool
		want            string
	}{
		"no token":                  {reason: enforce.TokenRequired, want: bearer},
		"a revoked token":           {reason: "session_revoked", want: bearer + invalid},
		"a bad proof":               {reason: enforce.InvalidProof, bound: true, want: dpop + `, error="invalid_dpop_proof"`},
		"a host that requires keys": {reason: enforce.TokenRequired, required: true, want: bearer + "\n" + dpop},
	} {
		t.Run(name, func(t *testing.T) {
			x, w := exchange(t, http.MethodPost, nil, nil)
			x.Host.RequireBoundTokens = tc.required
			if tc.bound {
				x.Call.Session = &session.Session{Key: possession.Key{JWK: "key"}}
			}
			x.Challenge(&enforce.Refusal{Reason: tc.reason})
			got := strings.Join(w.Header().Values("WWW-Authenticate"), "\n")
			if w.Code != http.StatusUnauthorized || got != tc.want || w.Header().Get("Cache-Control") != "no-store" || !strings.Contains(w.Body.String(), string(tc.reason)) {
				t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
			}
		})
	}
}

func TestRPCError(t *testing.T) {
	for reason, code := range map[policy.Reason]int{
		"no_grant":             mcp.CodeDenied,
		"a_reason_yet_to_come": mcp.CodeDenied,
		"approval_required":    mcp.CodeApprovalRequired,
		"method_not_allowed":   mcp.CodeMethodNotFound,
		"tool_unknown":         mcp.CodeInvalidParams,
		"upstream_unavailable": mcp.CodeUpstreamFailed,
		"store_unavailable":    mcp.CodeUnavailable,
	} {
		e := relay.RPCError(&enforce.Refusal{Reason: reason, Message: "why", DecisionID: "d1", RetryAfter: time.Minute})
		if e.Code != code || !strings.HasSuffix(e.Message, ": why") || e.Data.Reason != string(reason) || e.Data.DecisionID != "d1" || e.Data.RetryAfter != 60 {
			t.Errorf("%s: got %+v", reason, e)
		}
	}
}

func TestTrace(t *testing.T) {
	const id, span = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
	for parent, adopted := range map[string]bool{
		"00-" + id + "-" + span + "-01":   true,
		"":                                false,
		"ff-" + id + "-" + span + "-01":   false,
		"00-" + id + "-" + span + "-01-":  false,
		"00-" + id + "-" + span + "-\r\n": false,
		"00-" + strings.ToUpper(id) + "-" + span + "-01":     false,
		"00-" + strings.Repeat("0", 32) + "-" + span + "-01": false,
		"00-" + id + "-" + strings.Repeat("0", 16) + "-01":   false,
	} {
		x, _ := exchange(t, http.MethodPost, nil, nil)
		x.Trace(parent)
		if (x.TraceParent == parent) != adopted || len(x.Call.TraceID) != len(id) || !strings.HasPrefix(x.TraceParent, "00-"+x.Call.TraceID+"-") {
			t.Errorf("%q became %q, with the id %q", parent, x.TraceParent, x.Call.TraceID)
		}
	}
}
