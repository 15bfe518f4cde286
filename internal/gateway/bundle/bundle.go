// Package bundle serves several MCP servers at one endpoint. Towards the client it
// is a server, and towards each member a client, in the revision that each speaks.
//
// It decides nothing. Every message to a member takes the path of any other call,
// through [mcpproxy.Proxy.Send]. The checkpoint sees it as a call in a "part" of the
// bundle's session, which is that session narrowed to the one member.
package bundle

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/sync/singleflight"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/registry"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store/sealed"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/catalog"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream/login"
)

// Config is what a [Service] needs.
type Config struct {
	Proxy      *mcpproxy.Proxy
	Checkpoint *enforce.Checkpoint
	Registry   *registry.Registry
	Sessions   *session.Manager
	Logins     *login.Manager
	Catalog    *catalog.Catalog
	Store      store.Store
	Key        *sealed.Key
}

// Service is safe for concurrent use.
type Service struct {
	config Config
	// alive ends the work that outlasts a request, when the daemon stops.
	alive context.Context

	handshakes singleflight.Group
	cache      sessionCache
	// running has a *context.CancelFunc for each request under way, by [request.cancelKey].
	running sync.Map
}

// New returns a service, whose work in the background ends with alive.
func New(alive context.Context, config Config) *Service {
	return &Service{config: config, alive: alive}
}

// request is one message from a client.
type request struct {
	*mcpproxy.Exchange
	service *Service
	sess    *session.Session
	bundle  policy.BundlePolicy
	params  rawjson.Object
	// clientKey names the client, among those that share a token. It is the transport
	// session if there is one. Each has its own sessions with the members.
	clientKey string
	// capabilities are those of the client's that members may use.
	capabilities jsontext.Value

	// stream is set once the response has begun as an event stream. mu guards its opening.
	mu     sync.Mutex
	stream *relay.Stream
}

// Serve answers a request that came with a bundle's token.
func (s *Service) Serve(x *mcpproxy.Exchange) {
	r := &request{Exchange: x, service: s, sess: x.Call.Session, params: rawjson.At(x.Body(), "params")}
	defer r.closeStream()
	if !r.checkBundle() || !r.checkRevision() || !r.identifyClient() {
		return
	}
	switch method := r.Call.Method; {
	case method == mcp.MethodOpenStream && !r.Stateless():
		r.listen(r.R.Context(), allChanges)
	case method == mcp.MethodEndSession && r.R.Header.Get(mcp.HeaderSession) != "":
		r.endSession()
	case r.R.Method != http.MethodPost:
		r.W.Header().Set("Allow", http.MethodPost)
		r.WriteProblem(http.StatusMethodNotAllowed, "http_method_not_allowed", "without a session, MCP uses only POST.")
	case method == mcp.MethodResponse:
		r.passResponse()
	case method == mcp.MethodCancelled:
		r.cancel(r.params.Get("requestId"))
		r.Write(http.StatusAccepted, "", nil)
	case !r.Message().IsRequest():
		r.Write(http.StatusAccepted, "", nil) // no other notification is for the members
	default:
		ctx, done := r.cancellable()
		defer done()
		r.dispatch(ctx)
	}
}

func (r *request) dispatch(ctx context.Context) {
	switch method := r.Message().Method; {
	case method == mcp.MethodInitialize && !r.Stateless():
		r.initialize()
	case method == mcp.MethodDiscover:
		r.discover()
	case method == "ping" && !r.Stateless():
		r.respond(nil)
	case method == methodListen && r.Stateless():
		r.listen(ctx, askedChanges(r.params))
	case listings[method] != nil:
		r.list(ctx, listings[method])
	case method == mcp.MethodCallTool:
		r.callNamed(ctx, tools)
	case method == mcp.MethodGetPrompt:
		r.callNamed(ctx, prompts)
	case method == mcp.MethodReadResource:
		r.read(ctx)
	case method == "completion/complete":
		r.complete(ctx)
	default:
		r.reject(policy.MethodNotAllowed, fmt.Sprintf("a bundle does not offer %q. Connect to the server itself for that.", method))
	}
}

// checkBundle reports whether the bundle can be used. If not, it has responded.
func (r *request) checkBundle() bool {
	bundle, declared := r.host().Bundle(r.sess.Server)
	r.bundle = bundle
	switch {
	case r.service.config.Store.Fresh() != nil:
		r.reject(enforce.StoreUnavailable, storeSentence)
	case !declared:
		r.reject(enforce.SessionRevoked, "the bundle is gone. Sign in again, or get a new token.")
	case r.bundle.Disabled:
		r.reject(policy.ServerDisabled, enforce.BundleDisabledSentence)
	default:
		return true
	}
	return false
}

const storeSentence = "the gateway cannot reach its store, so the call was not sent. Try again."

func (r *request) host() *policy.HostPolicy {
	return r.service.config.Registry.Snapshot().Host(r.sess.Host)
}

// granted returns the session's parts for the servers on which it has a grant.
// Asking the others for a list would only fill the audit log.
func (r *request) granted() []*session.Session {
	host := r.host()
	return slices.DeleteFunc(r.sess.Parts(host), func(part *session.Session) bool { return !hasGrant(host, part) })
}

func hasGrant(host *policy.HostPolicy, part *session.Session) bool {
	return wouldAllow(host, part, mcp.MethodInitialize)
}

// wouldAllow predicts the decision on a method that names no tool or resource.
func wouldAllow(host *policy.HostPolicy, part *session.Session, method string) bool {
	srv, _ := part.Target(host)
	return srv.Preview(&policy.Request{Subject: part.Subject(), Method: method, Now: time.Now()}).Outcome != policy.Deny
}
