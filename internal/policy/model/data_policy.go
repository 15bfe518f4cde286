package model

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/cedar"
)

// DataPolicy governs what goes into a call, and what comes back.
type DataPolicy struct {
	Host        string   `json:"host"`
	Name        string   `json:"name"`
	Servers     []string `json:"servers,omitzero"`
	Tools       []string `json:"tools,omitzero"`
	Teams       []string `json:"teams,omitzero"`
	ExceptTeams []string `json:"except_teams,omitzero"`

	// ForceArguments maps an argument's dotted path to the Cedar expression that sets it.
	ForceArguments map[string]string `json:"force_arguments,omitzero"`
	// AuditArguments are the dotted paths of arguments whose values are recorded.
	AuditArguments []string `json:"audit_arguments,omitzero"`

	// MaskFields and DropFields are names, or the ends of dotted paths, at any depth.
	MaskFields []string `json:"mask_fields,omitzero"`
	DropFields []string `json:"drop_fields,omitzero"`
	// Rows is the dotted path of the rows, or "." for the whole reply.
	Rows string `json:"rows,omitzero"`
	// RowFilter is a Cedar expression on context.row.
	RowFilter        string   `json:"row_filter,omitzero"`
	MaxRows          int      `json:"max_rows,omitzero"`
	RedactPatterns   []string `json:"redact_patterns,omitzero"`
	StripAttachments bool     `json:"strip_attachments,omitzero"`
	// AllowUnstructured lets through text that is not JSON, and attachments,
	// although fields and rows cannot be found in them.
	AllowUnstructured bool `json:"allow_unstructured,omitzero"`
}

// KindDataPolicy describes [DataPolicy].
var KindDataPolicy = newKind(Kind{Name: "data_policy", Segment: "data-policies", Parent: KindHost, Param: "data_policy"},
	field("host", PartOfID, func(d *DataPolicy) *string { return &d.Host }),
	field("name", PartOfID, func(d *DataPolicy) *string { return &d.Name }),
	field("servers", MayWiden, func(d *DataPolicy) *[]string { return &d.Servers }),
	field("tools", MayWiden, func(d *DataPolicy) *[]string { return &d.Tools }),
	field("teams", MayWiden, func(d *DataPolicy) *[]string { return &d.Teams }),
	field("except_teams", MayWiden, func(d *DataPolicy) *[]string { return &d.ExceptTeams }),
	field("force_arguments", MayWiden, func(d *DataPolicy) *map[string]string { return &d.ForceArguments }),
	field("audit_arguments", Neutral, func(d *DataPolicy) *[]string { return &d.AuditArguments }),
	field("mask_fields", MayWiden, func(d *DataPolicy) *[]string { return &d.MaskFields }),
	field("drop_fields", MayWiden, func(d *DataPolicy) *[]string { return &d.DropFields }),
	field("rows", MayWiden, func(d *DataPolicy) *string { return &d.Rows }),
	field("row_filter", MayWiden, func(d *DataPolicy) *string { return &d.RowFilter }),
	field("max_rows", MayWiden, func(d *DataPolicy) *int { return &d.MaxRows }),
	field("redact_patterns", MayWiden, func(d *DataPolicy) *[]string { return &d.RedactPatterns }),
	field("strip_attachments", MayWiden, func(d *DataPolicy) *bool { return &d.StripAttachments }),
	field("allow_unstructured", MayWiden, func(d *DataPolicy) *bool { return &d.AllowUnstructured }),
)

// Ref implements [Object].
func (d *DataPolicy) Ref() Ref { return KindDataPolicy.Ref(d.Host, d.Name) }

// OnlyRestricts implements [Restrictor]. A forced argument can make a call do more.
func (d *DataPolicy) OnlyRestricts() bool { return len(d.ForceArguments) == 0 }

// Selector implements [Control].
func (d *DataPolicy) Selector() Selector {
	return Selector{Servers: d.Servers, Tools: d.Tools, Teams: d.Teams, ExceptTeams: d.ExceptTeams}
}

// NamesTeam implements [Control].
func (d *DataPolicy) NamesTeam(team string) bool {
	return slices.Contains(d.Teams, team) || slices.Contains(d.ExceptTeams, team) || quotes(d.CedarSource(), team)
}

// ReadsEffects implements [Control].
func (d *DataPolicy) ReadsEffects() bool { return mentionsEffects(d.CedarSource()) }

// CedarSource implements [CedarHolder].
func (d *DataPolicy) CedarSource() string {
	return strings.Join(slices.AppendSeq([]string{d.RowFilter}, maps.Values(d.ForceArguments)), "\n")
}

// Compiled implements [Compiler].
func (d *DataPolicy) Compiled() Control {
	compiled, _ := d.compile()
	return compiled
}

// Validate implements [Object].
func (d *DataPolicy) Validate() Problems {
	_, ps := d.compile()
	return ps
}

// DataRule is a data policy, compiled.
type DataRule struct {
	*DataPolicy
	Forced   map[string]*cedar.Program
	Keep     *cedar.Program
	Patterns []*regexp.Regexp
}

// Structural reports whether the policy looks for fields or rows.
func (d *DataPolicy) Structural() bool {
	return len(d.MaskFields)+len(d.DropFields) > 0 || d.Rows != ""
}

// FiltersReplies reports whether the policy does anything to a reply.
func (d *DataPolicy) FiltersReplies() bool {
	return d.Structural() || len(d.RedactPatterns) > 0 || d.StripAttachments
}

func checkFieldPath(s string) error {
	if slices.Contains(strings.Split(s, "."), "") || strings.ContainsAny(s, "*[]") {
		return fmt.Errorf("%.80q is not a field: write a name, or names joined by dots; lists need no brackets", s)
	}
	return CheckToolName(s)
}

func (d *DataPolicy) compile() (_ *DataRule, ps Problems) {
	compiled := &DataRule{DataPolicy: d, Forced: map[string]*cedar.Program{}}
	ps.checkNamed(d.Host, d.Name)
	ps.checkScope(d.Servers, d.Tools, nil)
	checkSelector(&ps, "teams", d.Teams, CheckName)
	CheckEach(&ps, "except_teams", d.ExceptTeams, MaxListEntries, CheckName)
	var path string
	checkMap(&ps, "force_arguments", d.ForceArguments, MaxHeaders, func(key string) error { path = key; return checkFieldPath(key) }, func(text string) (err error) {
		compiled.Forced[path], err = cedar.CompileExpression(text)
		return err
	})
	CheckEach(&ps, "audit_arguments", d.AuditArguments, MaxHeaders, checkFieldPath)
	CheckEach(&ps, "mask_fields", d.MaskFields, MaxListEntries, checkFieldPath)
	CheckEach(&ps, "drop_fields", d.DropFields, MaxListEntries, checkFieldPath)
	CheckEach(&ps, "redact_patterns", d.RedactPatterns, 100, func(text string) error {
		pattern, err := regexp.Compile(text)
		if err == nil && (len(text) > MaxURLLength || pattern.MatchString("")) {
			err = fmt.Errorf("%.80q matches the empty string, or is longer than %d bytes", text, MaxURLLength)
		}
		compiled.Patterns = append(compiled.Patterns, pattern)
		return err
	})
	if d.RowFilter != "" {
		var err error
		compiled.Keep, err = cedar.CompileRowFilter(d.RowFilter)
		ps.Check("row_filter", err)
	}
	if d.MaxRows < 0 {
		ps.Check("max_rows", errors.New("must be at least 1"))
	}
	if (d.Rows == "") != (d.RowFilter == "" && d.MaxRows == 0) {
		ps.Check("rows", errors.New(`rows says where the rows are ("." for the whole reply), and goes with row_filter or max_rows: set both, or neither`), "row_filter", "max_rows")
	} else if d.Rows != "" && d.Rows != "." {
		ps.Check("rows", checkFieldPath(d.Rows))
	}
	return compiled, ps
}
