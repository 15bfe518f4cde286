package e2e

import (
	"slices"
	"testing"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/demo/sample"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/daemontest"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/testkit/rig"
)

func TestNoLeakExample(t *testing.T) {
	t.Parallel()
	g, stateless := startGateway(t), sample.Options{Stateless: true}
	tracker, chat := daemontest.StartUpstream(t, stateless), serveSample(t, sample.NewChat(stateless))
	g.applyExample("no-leak", map[string]string{"tracker_url": tracker.URL, "chat_url": chat.URL})
	chatAs := func(human, agent string) *agent { return g.connect(chat, g.token("chat", human, agent, model.Medium)) }
	reader, sender := g.connect(tracker, g.token("tracker", alice, "assistant", model.Medium)), chatAs(alice, "assistant")

	reader.wantCall("get_issue", allowed)
	sender.wantCall("send_message", allowed)
	reader.wantCall("get_secret", allowed)
	sender.wantCall("send_message", "sequence_denied")
	sender.wantCall("list_channels", allowed)

	g.restart()
	chatAs(alice, "another").wantCall("send_message", "sequence_denied")
	chatAs(bob, "assistant").wantCall("send_message", allowed)
}

func TestGuardExample(t *testing.T) {
	t.Parallel()
	g, tracker := startGateway(t), daemontest.StartUpstream(t, sample.Options{Stateless: true})
	guard := g.start(g.Command(t.Context(), g.Program("guard"), "-listen", rig.AnyPort))
	g.applyExample("guard", map[string]string{"tracker_url": tracker.URL, "guard_url": g.await(guard, `listening at (\S+)\n`)[0]})
	assistant := g.connect(tracker, g.token("tracker", alice, "assistant", model.High))
	janitor := g.connect(tracker, g.token("tracker", alice, "janitor", model.High))
	credential := sample.Arguments{Text: "AKIAIOSFODNN7EXAMPLE"}

	assistant.wantCall("create_issue", allowed)
	assistant.wantCallWith("get_issue", credential, allowed)
	assistant.wantCallWith("create_issue", credential, "guard_denied")
	assistant.wantCall("delete_repo", "guard_denied")
	janitor.wantCall("delete_repo", allowed)

	var tiers []model.Tier
	for _, r := range g.audit() {
		if r.Event == audit.Call && r.Reason == policy.GuardDenied && r.Guards[len(r.Guards)-1].Confidence != nil {
			tiers = append(tiers, r.Tier)
		}
	}
	if slices.Sort(tiers); !slices.Equal(tiers, []model.Tier{model.Deep, model.Spot}) {
		t.Errorf("the denials with a confidence are by the tiers %q, want one by each", tiers)
	}

	_ = guard.Stop() // the signal is its exit status
	janitor.wantCall("create_issue", allowed)
	janitor.wantCall("delete_repo", "guard_unavailable")
}
