package model

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
)

// Action is what a rule does to a call that it objects to.
type Action string

// The actions.
const (
	Deny            Action = "deny"
	RequireApproval Action = "require_approval"
)

// Actions lists the actions.
var Actions = []Action{Deny, RequireApproval}

// Rule narrows what grants allow, by a call's arguments and by relationships.
type Rule struct {
	Host string `json:"host"`
	Name string `json:"name"`
	// Cedar holds forbid and permit statements; see package cedar.
	Cedar string `json:"cedar"`
	// Message is what the agent is told.
	Message string   `json:"message,omitzero"`
	Servers []string `json:"servers,omitzero"`
	Tools   []string `json:"tools,omitzero"`
	// EntityArguments gives the type of entity that each of some arguments names.
	EntityArguments map[string]string `json:"entity_arguments,omitzero"`
	Action          Action            `json:"action,omitzero"`
	ApprovalPolicy  string            `json:"approval_policy,omitzero"`
	// LogOnly has the rule recorded and not enforced.
	LogOnly bool `json:"log_only,omitzero"`
}

// Ref implements [Object].
func (r *Rule) Ref() Ref { return KindRule.Ref(r.Host, r.Name) }

// SetDefaults implements [Defaulter].
func (r *Rule) SetDefaults() { r.Action = cmp.Or(r.Action, Deny) }

// Selector implements [Control].
func (r *Rule) Selector() Selector {
	return Selector{Servers: r.Servers, Tools: r.Tools}
}

// NamesTeam implements [Control].
func (r *Rule) NamesTeam(team string) bool { return quotes(r.Cedar, team) }

// ReadsEffects implements [Control].
func (r *Rule) ReadsEffects() bool { return mentionsEffects(r.Cedar) }

// CompiledRule is a rule with its Cedar compiled.
type CompiledRule struct {
	*Rule
	Program *cedar.Program
}

// Compiled implements [Compiler].
func (r *Rule) Compiled() Control {
	program, _ := cedar.Compile(r.Cedar)
	return &CompiledRule{r, program}
}

// Validate implements [Object].
func (r *Rule) Validate() (ps Problems) {
	ps.checkNamed(r.Host, r.Name)
	program, err := cedar.Compile(r.Cedar)
	if ps.Check("cedar", err); err == nil {
		ps.Check("cedar", program.CheckEntities(r.EntityArguments), "entity_arguments")
	}
	ps.Check("message", optional(r.Message, checkShortText))
	ps.checkScope(r.Servers, r.Tools, nil)
	checkMap(&ps, "entity_arguments", r.EntityArguments, MaxHeaders, CheckToolName, cedar.CheckType)
	ps.checkAction(r.Action, r.ApprovalPolicy)
	return ps
}

func (ps *Problems) checkNamed(host, name string) {
	ps.Check("host", CheckName(host))
	ps.Check("name", CheckName(name))
}

// checkScope checks the lists that a [Selector] reads.
func (ps *Problems) checkScope(servers, tools []string, effects []Effect) {
	checkSelector(ps, "servers", servers, checkServerPattern)
	checkSelector(ps, "tools", tools, CheckToolName)
	checkSelector(ps, "effects", effects, OneOf(Effects))
}

func (ps *Problems) checkAction(action Action, approvalPolicy string) {
	ps.Check("action", optional(action, OneOf(Actions)))
	ps.Check("approval_policy", optional(approvalPolicy, CheckName))
	if approvalPolicy != "" && action != RequireApproval {
		ps.Check("approval_policy", errors.New(`nothing is approved here: remove it, or set action = "require_approval"`), "action")
	}
}

// maxAttributeBytes limits the attributes of one entity.
const maxAttributeBytes = 64 << 10

// Entity declares attributes and relationships that rules can read.
type Entity struct {
	Host string `json:"host"`
	Name string `json:"name"`
	Type string `json:"type"`
	// EntityID is the id in Cedar. If it is left out, Name is.
	EntityID string `json:"entity_id,omitzero"`
	// Attributes is a JSON object.
	Attributes string `json:"attributes,omitzero"`
	// Relationships and Parents name entities as Type::id.
	Relationships map[string][]string `json:"relationships,omitzero"`
	Parents       []string            `json:"parents,omitzero"`
}

// Ref implements [Object].
func (e *Entity) Ref() Ref { return KindEntity.Ref(e.Host, e.Name) }

// UID is the entity's identity in Cedar.
func (e *Entity) UID() cedar.UID { return cedar.NewUID(e.Type, cmp.Or(e.EntityID, e.Name), FoldEmail) }

// Validate implements [Object].
func (e *Entity) Validate() Problems {
	_, ps := e.Compile()
	return ps
}

// Compile returns the entity as Cedar reads it, and what is wrong with it.
func (e *Entity) Compile() (_ cedar.Entity, ps Problems) {
	ps.Check("host", CheckName(e.Host))
	ps.Check("name", checkLabel(e.Name))
	ps.Check("type", cedar.CheckType(e.Type))
	ps.Check("entity_id", optional(e.EntityID, checkShortText))
	if e.Type == "Human" && CheckEmail(cmp.Or(e.EntityID, e.Name)) != nil {
		ps.Check("entity_id", errors.New("a Human's id is their email address: give it here, or as the name"), "name")
	}
	uids := func(field string, texts []string) (all []cedar.UID) {
		CheckEach(&ps, field, texts, MaxListEntries, func(text string) error {
			uid, err := cedar.ParseUID(text, FoldEmail)
			all = append(all, uid)
			return err
		})
		return all
	}
	relationships := map[string][]cedar.UID{}
	checkMap(&ps, "relationships", e.Relationships, MaxHeaders, CheckToolName, func([]string) error { return nil })
	for _, name := range sortedKeys(e.Relationships) {
		relationships[name] = uids("relationships", e.Relationships[name])
	}
	if len(e.Attributes) > maxAttributeBytes {
		ps.Check("attributes", fmt.Errorf("is longer than the limit of %d bytes", maxAttributeBytes))
		return cedar.Entity{}, ps
	}
	entity, err := cedar.NewEntity(e.UID(), e.Attributes, relationships, uids("parents", e.Parents))
	ps.Check("attributes", err)
	return entity, ps
}
