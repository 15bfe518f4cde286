package relay_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/audit"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/enforce"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/gateway/relay"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/identity/session"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
)

func TestACallThatEndsWithNoAnswer(t *testing.T) {
	for name, tc := range map[string]struct {
		cause, err error
		reason     string
		mayHaveRun bool
		ending     audit.Ending
	}{
		"access was lost":      {&enforce.Refusal{Reason: "session_revoked"}, context.Canceled, "session_revoked", false, audit.Cut},
		"the timeout":          {relay.ErrTimeout, context.Canceled, "upstream_timeout", true, audit.UpstreamFailure},
		"too large a reply":    {nil, mcp.ErrTooLarge, "upstream_bad_reply", false, audit.UpstreamFailure},
		"a dropped connection": {nil, errors.New("reading https://example.com/secret"), "upstream_unavailable", true, audit.UpstreamFailure},
	} {
		t.Run(name, func(t *testing.T) {
			x, _ := exchange(t, http.MethodPost, nil, nil)
			x.Call.Session, x.Permit = new(session.Session), new(enforce.Permit)
			ctx, end := context.WithCancelCause(t.Context())
			defer end(nil)
			if tc.cause != nil {
				end(tc.cause)
			}
			e := x.FailureOf(ctx, tc.err, time.Minute)
			if e.Data.Reason != tc.reason || strings.Contains(e.Message, relay.MayHaveRun) != tc.mayHaveRun || strings.Contains(e.Message, "secret") {
				t.Errorf("got %+v", e)
			}
			if got := x.Outcome(ctx); got != tc.ending {
				t.Errorf("recorded as %q", got)
			}
		})
	}
}
