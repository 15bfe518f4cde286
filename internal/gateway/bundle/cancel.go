package bundle

import (
	"context"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/store"
)

// A cancellation whose request may be at another replica is left in the
// store, where requests that take long look for theirs.
const (
	cancelPoll = time.Second
	cancelTTL  = 10 * cancelPoll
)

func (r *request) cancelKey(id jsontext.Value) string {
	if text, err := jsontext.AppendUnquote(nil, id); err == nil {
		id = rawjson.Quote(string(text))
	}
	return r.stateKey("cancelled", string(id))
}

// inSession reports whether request ids are one client's. Outside a transport
// session, a client cancels by closing the connection.
func (r *request) inSession() bool {
	return !r.Stateless() && r.R.Header.Get(mcp.HeaderSession) != ""
}

// cancellable returns the context of a request, and what to call at its end.
func (r *request) cancellable() (context.Context, func()) {
	ctx, cancel := context.WithCancel(r.R.Context())
	if !r.inSession() {
		return ctx, cancel
	}
	key := r.cancelKey(r.Message().ID)
	r.service.running.Store(key, &cancel)
	if st := r.service.config.Store; st.Shared() {
		go func() {
			for delay.For(ctx, cancelPoll) {
				if cancelled, _ := store.Load[bool](ctx, st, key); cancelled {
					cancel()
				}
			}
		}()
	}
	return ctx, func() {
		cancel()
		r.service.running.CompareAndDelete(key, &cancel)
	}
}

func (r *request) cancel(id jsontext.Value) {
	if id == nil || !r.inSession() {
		return
	}
	key := r.cancelKey(id)
	if cancel, here := r.service.running.Load(key); here {
		(*cancel.(*context.CancelFunc))()
	} else if st := r.service.config.Store; st.Shared() {
		_ = store.Save(r.R.Context(), st, key, true, time.Now().Add(cancelTTL)) // MCP lets a cancellation be ignored
	}
}
