// Package screen is the part of the decision that reads a call's arguments:
// forced arguments, the input schema, and Cedar rules. It does no I/O, so the
// checkpoint and previews share it.
package screen

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/mcp"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/datafilter"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// Result is what was found of a call that grants allow.
type Result struct {
	// Refusal is "" unless the call is refused. Sentence then says why; it may
	// quote an argument, so it is for the caller and not for a log.
	Refusal  policy.Reason
	Sentence string

	// Arguments are those to send. Forced holds, by path, the ones that policy set.
	Arguments jsontext.Value
	Forced    map[string]jsontext.Value
	// Audited are those that policy asks to have recorded.
	Audited map[string]jsontext.Value

	// Rules names what took part, as "rule/NAME" or "data_policy/NAME", and Logged
	// the log_only rules that objected.
	Rules, Logged []string
	// Approvals are the rules that ask for a person's approval.
	Approvals []*model.Rule
}

// Call screens a request that the decision d has allowed. Rules see the
// arguments as the server will, after policy has forced some.
func Call(srv *policy.ServerPolicy, req *policy.Request, d policy.Decision, arguments jsontext.Value) Result {
	host, called := srv.Tenant, srv.Called(req, d.Effect)
	if arguments == nil || arguments.Kind() == jsontext.KindNull {
		arguments = jsontext.Value("{}")
	}
	r := Result{Arguments: arguments}
	refuse := func(reason policy.Reason, format string, args ...any) {
		if r.Refusal == "" {
			r.Refusal, r.Sentence = reason, fmt.Sprintf(format, args...)
		}
	}
	if data := host.DataRulesFor(&req.Subject, called, false); data != nil {
		for _, d := range data {
			r.Rules = append(r.Rules, "data_policy/"+d.Name)
		}
		if called.Tool != "" || called.Method == mcp.MethodGetPrompt || !mcp.IsMethod(called.Method) {
			var err error
			if r.Arguments, r.Forced, err = force(data, host.EveryFacts(&req.Subject, called, d.Effective, arguments, req.Now)); err != nil {
				refuse(policy.DataPolicyFailed, "%v. Ask an administrator.", err)
				return r
			}
		}
		r.Audited = datafilter.Audited(data, r.Arguments)
	}
	if srv.ValidateArguments && called.Tool != "" {
		if err := validate(req.Tool, r.Arguments); err != nil {
			refuse(policy.InvalidArguments, "the arguments do not fit the input schema of %q: %.400v.", called.Tool, err)
			return r
		}
	}
	for _, o := range host.Objections(called, host.EveryFacts(&req.Subject, called, d.Effective, r.Arguments, req.Now)...) {
		if o.LogOnly {
			r.Logged = append(r.Logged, "rule/"+o.Name)
			continue
		}
		switch r.Rules = append(r.Rules, "rule/"+o.Name); {
		case o.Failure != nil:
			refuse(policy.RuleDenied, "rule %q could not be applied to this call, so it is refused: %.300v. Check the arguments.", o.Name, o.Failure)
		case o.Denies():
			refuse(policy.RuleDenied, "rule %q forbids this call. %s", o.Name, cmp.Or(o.Message, "Do not retry it with the same arguments."))
		default:
			r.Approvals = append(r.Approvals, o.Rule)
		}
	}
	return r
}

// force fails where the agents of a chain are held to different arguments.
func force(data []*model.DataRule, facts []*cedar.Call) (jsontext.Value, map[string]jsontext.Value, error) {
	arguments, forced, err := datafilter.Force(data, facts[0])
	for _, other := range facts[1:] {
		if theirs, _, failure := datafilter.Force(data, other); err == nil && (failure != nil || !bytes.Equal(theirs, arguments)) {
			err = cmp.Or(failure, errors.New("a data policy sets an argument differently for the agent that delegated this call"))
		}
	}
	return arguments, forced, err
}
