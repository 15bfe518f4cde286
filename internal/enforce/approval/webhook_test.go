package approval_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce/approval"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
)

type delivery struct {
	header http.Header
	body   string
}

// listen starts a receiver that fails its first few deliveries.
func listen(t *testing.T, failures int32) (model.Secret, chan delivery) {
	deliveries := make(chan delivery, 16)
	var seen atomic.Int32
	return model.Secret(daemontest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if deliveries <- (delivery{r.Header, string(body)}); seen.Add(1) <= failures {
			w.WriteHeader(http.StatusBadGateway)
		}
	})) + "/hook-path-secret"), deliveries
}

func TestANewRequestIsAnnouncedAndSigned(t *testing.T) {
	c, alice := start(t)
	const key = "a key to sign the webhooks with"
	url, deliveries := listen(t, 1)
	c.Put(&model.ApprovalPolicy{Host: "acme", Name: "hook", WebhookURL: url, WebhookSecret: key})
	c.Restart()
	next := func(id string) {
		t.Helper()
		d := daemontest.Receive(t, deliveries)
		mac := hmac.New(sha256.New, []byte(key))
		mac.Write([]byte(id + "." + d.header.Get("Webhook-Timestamp") + "." + d.body))
		if d.header.Get("Webhook-Id") != id || d.header.Get("Webhook-Signature") != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
			t.Errorf("for %s, got the headers %v", id, d.header)
		}
		var event struct {
			Type string
			Data struct{ URL, Human, Agent, Tool string }
		}
		err := json.Unmarshal([]byte(d.body), &event)
		want := fmt.Sprintf("{approval.requested {%s/approvals/%s alice@example.com helper send_message}}", c.GatewayURL, id)
		if err != nil || fmt.Sprint(event) != want || strings.Contains(d.body, "private") {
			t.Errorf("announced %s", d.body)
		}
	}
	first := c.Ask(alice, send, `{"text":"private"}`)
	next(first)
	next(first) // the second attempt
	c.Ask(alice, send, `{"text":"private"}`)
	next(c.Ask(alice, send, "{}"))
	if c.Stop(); len(deliveries) != 0 {
		t.Error("a repeat was announced")
	}
	c.WantNowhere(key, "hook-path-secret")
}

func TestSlackGetsNamesAsTextAndNoQuery(t *testing.T) {
	c, alice := start(t)
	url, deliveries := listen(t, 0)
	c.Put(&model.ApprovalPolicy{Host: "acme", Name: "hook", WebhookURL: url, WebhookFormat: "slack"},
		&model.Rule{Host: "acme", Name: "all", Action: model.RequireApproval, Cedar: "forbid (principal, action, resource);"})
	read := func(uri string) *daemontest.Reply {
		return alice.Request("resources/read", fmt.Sprintf(`{"uri":%q}`, uri))
	}
	failure, _ := read("wiki://a`<!channel>?key=private").Want(http.StatusOK, "approval_required").Failure()
	var message struct{ Text string }
	err := json.Unmarshal([]byte(daemontest.Receive(t, deliveries).body), &message)
	want := "`helper`, acting for `alice@example.com`, asks to call `wiki://a'&lt;!channel&gt;` (read) on `tracker`. <" + failure.Data.ApprovalURL + "|Review the request>"
	if err != nil || message.Text != want {
		t.Errorf("announced %q; error %v", message.Text, err)
	}
	c.Decide(failure.Data.ApprovalID, true)
	read("wiki://a`<!channel>?key=other").Want(http.StatusOK, "approval_required")
	c.Up.WantReceived(t, 0)
	read("wiki://a`<!channel>?key=private").Want(http.StatusOK, allowed)
	c.WantNowhere("key=private")
}

func TestASecretInBase64IsTheSameKey(t *testing.T) {
	sign := func(secret model.Secret) string { return approval.Sign(secret, "id", "1", []byte("{}")) }
	if sign("whsec_a2V5") != sign("key") || sign("key") == sign("other") {
		t.Error("the signature must depend on the key, and not on its spelling")
	}
}
