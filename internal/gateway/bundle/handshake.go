package bundle

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/mcpproxy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

const (
	codeUnsupportedVersion = -32022
	// Neither subscriptions to resources, nor logging, nor tasks are bridged.
	offered = `{"tools":{"listChanged":true},"prompts":{"listChanged":true},"resources":{"listChanged":true},"completions":{}}`
)

// bridged are the client's capabilities that a member may use, with their parts.
// Roots are not: they could redirect a server that an administrator has confined.
var bridged = []struct {
	name  string
	parts []string
}{{"elicitation", []string{"form", "url"}}, {"sampling", []string{"context", "tools"}}}

func bridgedOf(capabilities jsontext.Value) jsontext.Value {
	var kept rawjson.Object
	all := rawjson.At(capabilities)
	for _, c := range bridged {
		var parts rawjson.Object
		for _, part := range c.parts {
			if rawjson.At(all.Get(c.name)).Has(part) {
				parts = append(parts, field(part, object()))
			}
		}
		if all.Has(c.name) {
			kept = append(kept, field(c.name, parts.Encode()))
		}
	}
	return kept.Encode()
}

func revisionList() jsontext.Value {
	list, _ := json.Marshal(append([]string{mcp.StatelessRevision}, mcp.SessionRevisions...)) // strings
	return list
}

func (r *request) checkRevision() bool {
	asked := r.R.Header.Get(mcp.HeaderVersion)
	if !r.Stateless() || asked == mcp.StatelessRevision {
		return true
	}
	id := r.Message().ID
	if id == nil {
		id = jsontext.Value("null")
	}
	r.Write(http.StatusBadRequest, mcp.TypeJSON, envelope(field("id", id), field("error", object(
		field("code", []byte(strconv.Itoa(codeUnsupportedVersion))), field("message", rawjson.Quote("a bundle does not speak that revision; use one that is supported")),
		field("data", object(field("supported", revisionList()), field("requested", rawjson.Quote(asked))))))))
	return false
}

func (r *request) serverInfo() jsontext.Value {
	return object(field("name", rawjson.Quote(r.bundle.Name)), field("version", rawjson.Quote("1")))
}

// initialize asks no member, so none can delay it. The transport session's id
// carries the client's capabilities, and so is good at every replica.
func (r *request) initialize() {
	version, _ := r.params.String("protocolVersion")
	r.BeginSession(rand.Text() + "." + base64.RawURLEncoding.EncodeToString(bridgedOf(r.params.Get("capabilities"))))
	r.respond(rawjson.Object{field("protocolVersion", rawjson.Quote(mcp.SessionRevisionFor(version))), field("capabilities", []byte(offered)), field("serverInfo", r.serverInfo())})
}

func (r *request) discover() {
	r.respond(uncached(rawjson.Object{field("supportedVersions", revisionList()), field("capabilities", []byte(offered))}))
}

// identifyClient sets the client's key and capabilities. If the request names a
// transport session that is not valid, it responds and returns false.
func (r *request) identifyClient() bool {
	r.clientKey, r.capabilities = r.sess.ID, object()
	if r.Stateless() {
		r.clientKey += " stateless"
		r.capabilities = bridgedOf(rawjson.At(r.params.Get("_meta")).Get(mcp.MetaCapabilities))
		return true
	}
	value, err := r.SessionValue()
	if err != nil {
		r.Fail(err)
		return false
	}
	if value == "" {
		return true
	}
	id, capabilities, _ := strings.Cut(value, ".")
	r.clientKey = id
	r.capabilities, _ = base64.RawURLEncoding.DecodeString(capabilities) // it bears our MAC
	if r.hasEnded(r.R.Context()) {
		r.Fail(mcpproxy.ErrSessionLost)
		return false
	}
	return true
}

// stateKey is where something about the client is stored. It is deleted with the bundle.
func (r *request) stateKey(kind, name string) string {
	return store.StateKey(r.bundle.Ref().Path(), kind+"/"+store.Digest(fmt.Sprintf("%q %q %q", r.sess.Principal(), r.clientKey, name)))
}

// hasEnded asks the store itself, so that the request after a DELETE is refused at every replica.
func (r *request) hasEnded(ctx context.Context) bool {
	ended, _ := store.Load[bool](ctx, r.service.config.Store, r.stateKey("ended", "")) // without the store, each call is refused
	return ended
}

// endSession ends the transport session, and those that it has with members.
func (r *request) endSession() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.R.Context()), memberTimeout)
	defer cancel()
	if err := store.Save(ctx, r.service.config.Store, r.stateKey("ended", ""), true, time.Now().Add(r.Host.MaxLifetime)); err != nil {
		r.reject(enforce.StoreUnavailable, storeSentence)
		return
	}
	r.closeMemberSessions()
	r.Write(http.StatusNoContent, "", nil)
}
