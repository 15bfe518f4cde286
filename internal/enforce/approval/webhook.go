package approval

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/delay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/plain"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/upstream"
)

// pauses are the waits before each attempt at a webhook.
var pauses = []time.Duration{0, time.Second, 5 * time.Second}

// Announce tells the webhooks of a request's policies about it, in the
// background and until ctx ends. It sends no argument: those are on the page.
func (m *Manager) Announce(ctx context.Context, terms *Terms, r *Request) {
	for _, p := range terms.Policies {
		if p.WebhookURL == "" {
			continue
		}
		body, _ := json.Marshal(announcement(p, terms, r), json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // strings always encode
		m.announcing.Go(func() {
			var err error
			for _, pause := range pauses {
				if !delay.For(ctx, pause) {
					return
				}
				err = m.deliver(ctx, p, r.ID, body)
				if err == nil {
					return
				}
			}
			m.Log.Warn("cannot announce an approval request", "host", r.Host, "approval_policy", p.Name, "approval_id", r.ID, "error", err)
		})
	}
}

// Wait waits for the announcements that are under way.
func (m *Manager) Wait() { m.announcing.Wait() }

func announcement(p *model.ApprovalPolicy, terms *Terms, r *Request) any {
	link, what := r.URL(terms.host), r.PublicName()
	if p.WebhookFormat != "slack" {
		return map[string]any{"type": "approval.requested", "timestamp": r.CreatedAt, "data": map[string]any{
			"id": r.ID, "kind": r.Kind, "url": link, "host": r.Host, "server": r.Server, "human": r.Human, "agent": r.Agent,
			"agent_verified": r.Verified, "method": r.Method, "tool": what, "effect": r.Effect, "expires_at": r.ExpiresAt,
		}}
	}
	// In a code span with these escaped, a name is neither a mention nor a link.
	code := func(s string) string {
		return "`" + strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "`", "'").Replace(plain.Line(s)) + "`"
	}
	return map[string]any{"unfurl_links": false, "text": fmt.Sprintf("%s, acting for %s, asks to call %s (%s) on %s. <%s|Review the request>",
		code(r.Agent), code(r.Human), code(what), r.Effect, code(cmp.Or(r.Upstream, r.Server)), link)}
}

// Sign returns the signature of a delivery, as in Standard Webhooks. A secret
// that starts with "whsec_" holds the key in base64; any other is the key.
func Sign(secret model.Secret, id, timestamp string, body []byte) string {
	key := []byte(secret)
	if encoded, ok := strings.CutPrefix(string(secret), "whsec_"); ok {
		if decoded, err := base64.StdEncoding.DecodeString(encoded); err == nil {
			key = decoded
		}
	}
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}

// deliver returns errors without the URL, which is a secret.
func (m *Manager) deliver(ctx context.Context, p *model.ApprovalPolicy, id string, body []byte) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, string(p.WebhookURL), bytes.NewReader(body))
	if err != nil {
		return errors.New("its URL is not valid")
	}
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Webhook-Id", id)
	req.Header.Set("Webhook-Timestamp", timestamp)
	if p.WebhookSecret != "" {
		req.Header.Set("Webhook-Signature", Sign(p.WebhookSecret, id, timestamp, body))
	}
	resp, err := m.Outbound.Do(req)
	if err != nil {
		return errors.New(upstream.Describe(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("it answered HTTP %d", resp.StatusCode)
	}
	return nil
}
