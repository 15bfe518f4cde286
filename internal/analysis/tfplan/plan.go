// Package tfplan reads what "terraform show -json" prints for a plan: the
// writes that it will make to the admin API, and the order that they keep.
package tfplan

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/textfile"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/rbac"
)

// MaxBytes is the size of the largest plan.
const MaxBytes = 1 << 30

// Plan is the mcpgate part of a Terraform plan.
type Plan struct {
	// Prior says, for every object that the plan knows, what it is before.
	Prior []model.Op
	// Steps are the writes.
	Steps []Step
	// Unknown holds the changes that cannot be read before they are applied.
	Unknown []Unknown
	// Sensitive holds the strings that Terraform would not print.
	Sensitive []string

	order *order
}

// Step is one write.
type Step struct {
	model.Op
	// Address is the resource instance that makes it.
	Address string
	// Action is "create", "update" or "delete".
	Action string
	// CreatesFirst marks both halves of a create_before_destroy replacement.
	CreatesFirst bool
}

// Unknown is a change whose outcome the plan does not tell.
type Unknown struct {
	Address, Host, Server, Why string
}

// document has the parts of the format that are read. The rest is skipped as it streams by.
type document struct {
	FormatVersion   string           `json:"format_version"`
	Errored         bool             `json:"errored"`
	PlannedValues   *struct{}        `json:"planned_values"`
	ResourceChanges []resourceChange `json:"resource_changes"`
	DeferredChanges []struct {
		ResourceChange resourceChange `json:"resource_change"`
	} `json:"deferred_changes"`
	Configuration struct {
		RootModule configModule `json:"root_module"`
	} `json:"configuration"`
	PriorState struct {
		Values struct {
			RootModule stateModule `json:"root_module"`
		} `json:"values"`
	} `json:"prior_state"`

	// These tell other files from a plan.
	Values  *struct{} `json:"values"`
	Lineage string    `json:"lineage"`
	Level   string    `json:"@level"`
}

type resourceChange struct {
	Address      string `json:"address"`
	Mode         string `json:"mode"`
	Type         string `json:"type"`
	ProviderName string `json:"provider_name"`
	Change       struct {
		Actions         []string       `json:"actions"`
		Before          jsontext.Value `json:"before"`
		After           jsontext.Value `json:"after"`
		AfterUnknown    jsontext.Value `json:"after_unknown"`
		BeforeSensitive jsontext.Value `json:"before_sensitive"`
		AfterSensitive  jsontext.Value `json:"after_sensitive"`
	} `json:"change"`
}

const howToMake = "run `terraform plan -out=tfplan`, then `terraform show -json tfplan > plan.json`"

// Read reads a plan. Its errors continue a sentence that starts with the file's name.
func Read(r io.Reader) (*Plan, error) {
	limited := &io.LimitedReader{R: r, N: MaxBytes + 1}
	text := bufio.NewReaderSize(textfile.NewReader(limited), 64<<10)
	if head, _ := text.Peek(4); bytes.Equal(head, []byte("PK\x03\x04")) {
		return nil, errors.New("is a binary plan: run `terraform show -json FILE > plan.json`, and pass plan.json")
	}
	var doc document
	decoder := jsontext.NewDecoder(text, jsontext.AllowDuplicateNames(true))
	err := json.UnmarshalDecode(decoder, &doc)
	if err == nil && doc.Level == "" {
		if _, more := decoder.ReadToken(); !errors.Is(more, io.EOF) {
			return nil, errors.New("has more after the plan: pass the output of one `terraform show -json`, with no wrapper around terraform")
		}
	}
	switch {
	case limited.N <= 0:
		return nil, fmt.Errorf("is larger than the limit of %d bytes: plan the mcpgate resources in a workspace of their own", MaxBytes)
	case errors.Is(err, io.EOF):
		return nil, errors.New("is empty: " + howToMake)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("is cut short: " + howToMake)
	case err != nil:
		return nil, fmt.Errorf("is not a plan in JSON, in UTF-8 or UTF-16 (at byte %d): %s", offset(err), howToMake)
	case doc.Level != "":
		return nil, errors.New("is the log of `terraform plan -json`, not the plan: " + howToMake)
	case doc.PlannedValues == nil && doc.ResourceChanges == nil && (doc.Values != nil || doc.Lineage != "" || doc.FormatVersion != ""):
		return nil, errors.New("is a state, not a plan: " + howToMake)
	case doc.FormatVersion == "":
		return nil, errors.New("is not a Terraform plan: " + howToMake)
	case !strings.HasPrefix(doc.FormatVersion, "1."):
		return nil, fmt.Errorf("has plan format %.20q, and this mcpgate reads 1.x: upgrade mcpgate", doc.FormatVersion)
	}
	return doc.plan()
}

func offset(err error) int64 {
	if syntactic, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return syntactic.ByteOffset
	}
	if semantic, ok := errors.AsType[*json.SemanticError](err); ok {
		return semantic.ByteOffset
	}
	return 0
}

func (c *resourceChange) ours() bool {
	return c.Mode != "data" && strings.HasPrefix(c.Type, "mcpgate_") && (c.ProviderName == "" || strings.HasSuffix(c.ProviderName, "/mcpgate"))
}

func (doc *document) plan() (*Plan, error) {
	p := &Plan{order: newOrder(&doc.Configuration.RootModule, &doc.PriorState.Values.RootModule)}
	if doc.Errored {
		p.Unknown = append(p.Unknown, Unknown{Why: "the plan ended with an error, so it may lack some changes"})
	}
	for _, deferred := range doc.DeferredChanges {
		if deferred.ResourceChange.ours() {
			p.Unknown = append(p.Unknown, Unknown{Address: deferred.ResourceChange.Address, Why: "Terraform has put its change off to a later plan"})
		}
	}
	for i := range doc.ResourceChanges {
		if c := &doc.ResourceChanges[i]; c.ours() {
			if err := p.add(c); err != nil {
				return nil, fmt.Errorf("has a resource %.300s that cannot be read (%w): %s", c.Address, err, howToMake)
			}
		}
	}
	// What is created was not there, unless the plan also destroys it. Its live
	// namesake may own objects of other workspaces, which go with it.
	known := map[model.Ref]bool{}
	for _, op := range p.Prior {
		known[op.Ref] = true
	}
	for _, step := range p.Steps {
		if !known[step.Ref] {
			p.Prior = append(p.Prior, model.Op{Ref: step.Ref})
		}
	}
	return p, nil
}

func (p *Plan) add(c *resourceChange) error {
	actions := c.Change.Actions
	deletes, creates, updates := slices.Contains(actions, "delete"), slices.Contains(actions, "create"), slices.Contains(actions, "update")
	if !deletes && !creates && !updates && !slices.Contains(actions, "no-op") && !slices.Contains(actions, "forget") {
		return fmt.Errorf("its actions are %.40q", actions)
	}
	kind := model.KindNamed(strings.TrimPrefix(c.Type, "mcpgate_"))
	if kind == nil {
		p.Unknown = append(p.Unknown, Unknown{Address: c.Address, Why: "this mcpgate does not know its type; upgrade mcpgate"})
		return nil
	}
	p.Sensitive = appendSensitive(appendSensitive(p.Sensitive, c.Change.Before, c.Change.BeforeSensitive), c.Change.After, c.Change.AfterSensitive)
	step := Step{Address: c.Address, CreatesFirst: creates && deletes && actions[0] == "create"}
	if !creates || deletes {
		before, doubt, err := readObject(kind, c.Change.Before, nil)
		if err != nil {
			return err
		}
		if doubt != "" {
			p.doubt(c, before, doubt)
			return nil
		}
		p.Prior = append(p.Prior, model.Op{Ref: before.Ref(), Object: before})
		step.Op = model.Op{Ref: before.Ref()}
	}
	if deletes {
		step.Action = "delete"
		p.Steps = append(p.Steps, step)
	}
	if !creates && !updates {
		return nil
	}
	after, doubt, err := readObject(kind, c.Change.After, c.Change.AfterUnknown)
	if err != nil {
		return err
	}
	if doubt != "" {
		if deletes { // what replaces it may give it all back
			p.Steps = p.Steps[:len(p.Steps)-1]
		}
		p.doubt(c, after, doubt)
		return nil
	}
	step.Action = "update"
	if creates {
		step.Action = "create"
	}
	step.Op = model.Op{Ref: after.Ref(), Object: after}
	p.Steps = append(p.Steps, step)
	return nil
}

func (p *Plan) doubt(c *resourceChange, partial model.Object, why string) {
	p.Unknown = append(p.Unknown, Unknown{c.Address, rbac.PlaceOf(partial), partial.Ref().Server(), why})
}

// Ops returns the writes, at the same indexes as Steps.
func (p *Plan) Ops() []model.Op {
	ops := make([]model.Op, len(p.Steps))
	for i, step := range p.Steps {
		ops[i] = step.Op
	}
	return ops
}
