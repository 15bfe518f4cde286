package model

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestEveryFieldHasOneEntry(t *testing.T) {
	for _, kind := range Kinds {
		t.Run(kind.Name, func(t *testing.T) {
			for _, fault := range tableFaults(kind) {
				t.Error(fault)
			}
		})
	}
}

// tableFaults holds a kind's table to its struct.
func tableFaults(kind *Kind) (faults []string) {
	obj, classified := kind.New(), 0
	for i, f := range kind.Fields {
		value := reflect.ValueOf(obj).Elem().Field(i)
		if f.Impact == Unclassified {
			faults = append(faults, f.Name+" has no entry: give its impact in the table beside the struct")
		} else {
			classified++
		}
		if located := f.locate(obj); located.Addr().Pointer() != value.Addr().Pointer() || located.Type() != value.Type() {
			faults = append(faults, f.Name+" has an accessor that reads another field")
		}
		if (f.Impact == Restriction) != (f.loosens != nil) {
			faults = append(faults, f.Name+" does not say how it is loosened: declare it with restriction")
		}
		if f.DerivedFrom != "" && kind.Field(f.DerivedFrom).locate == nil {
			faults = append(faults, f.Name+" is derived from a field that does not exist")
		}
	}
	if kind.entries > classified {
		faults = append(faults, "the table has an entry with no field, or two entries for one")
	}
	return faults
}

// gadget is a kind whose table the tests get wrong on purpose.
type gadget struct {
	Name  string `json:"name"`
	Owner string `json:"owner,omitzero"`
}

var kindGadget *Kind

func (g *gadget) Ref() Ref           { return kindGadget.Ref(g.Name) }
func (g *gadget) Validate() Problems { return nil }

func gadgetName(g *gadget) *string  { return &g.Name }
func gadgetOwner(g *gadget) *string { return &g.Owner }

func TestFaultyTablesAreFound(t *testing.T) {
	name, owner := field("name", PartOfID, gadgetName), field("owner", Neutral, gadgetOwner)
	for want, table := range map[string][]entry[gadget]{
		"":                    {name, owner},
		"owner has no entry":  {name},
		"entry with no field": {name, owner, field("colour", Neutral, gadgetOwner)},
		"two entries":         {name, owner, owner},
		"reads another field": {name, field("owner", Neutral, gadgetName)},
		"how it is loosened":  {name, field("owner", Restriction, gadgetOwner)},
		"does not exist":      {name, derived("owner", "secret", Credential, gadgetOwner)},
	} {
		got := strings.Join(tableFaults(newKind(Kind{}, table...)), "; ")
		if !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAFieldWithNoEntryCountsAsAGain(t *testing.T) {
	for name, table := range map[string][]entry[gadget]{
		"one entry is missing": {field("name", PartOfID, gadgetName)},
		"there is no table":    nil,
	} {
		t.Run(name, func(t *testing.T) {
			kindGadget = newKind(Kind{Name: "gadget", Param: "gadget"}, table...)
			changes := Diff(&gadget{Name: "g"}, &gadget{Name: "g", Owner: "al"})
			if !slices.Equal(changes.With(Unclassified).Attributes(), []string{"owner"}) || !changes.MayGain() || !changes.Evaluated() {
				t.Errorf("got %+v", changes)
			}
		})
	}
}

func TestEveryDeclaredKindIsInKinds(t *testing.T) {
	files, _ := filepath.Glob("*.go")
	declared := 0
	for _, name := range slices.DeleteFunc(files, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		for _, decl := range file.Decls {
			method, ok := decl.(*ast.FuncDecl)
			if !ok || method.Name.Name != "Ref" || method.Type.Params.NumFields() > 0 {
				continue
			}
			declared++
			typeName := method.Recv.List[0].Type.(*ast.StarExpr).X.(*ast.Ident).Name
			if !slices.ContainsFunc(Kinds, func(k *Kind) bool { return reflect.TypeOf(k.New()).Elem().Name() == typeName }) {
				t.Errorf("%s declares the object %s: add its kind to Kinds, in object.go", name, typeName)
			}
		}
	}
	if declared < len(Kinds) {
		t.Errorf("found %d types of object for %d kinds", declared, len(Kinds))
	}
	for i, kind := range Kinds {
		if kind.New().Ref().Kind != kind || KindNamed(kind.Name) != kind || kind.Parent != nil && !slices.Contains(Kinds[:i], kind.Parent) {
			t.Errorf("%s needs a name of its own, a Ref method that gives its kind, and a place after its parent in Kinds", kind.Name)
		}
	}
}

func TestPartOfIDMarksExactlyTheFieldsInARef(t *testing.T) {
	for _, kind := range Kinds {
		for _, f := range kind.Fields {
			obj := kind.New()
			if value := f.locate(obj); value.Kind() == reflect.String {
				value.SetString("x")
			}
			if inRef := obj.Ref() != kind.New().Ref(); inRef != (f.Impact == PartOfID) {
				t.Errorf("%s.%s: in the ID = %v, but its entry says otherwise", kind.Name, f.Name, inRef)
			}
		}
	}
}

func TestRestrictionsGainInOneDirection(t *testing.T) {
	type list = []string
	for _, c := range []struct {
		attribute    string
		tight, loose Object
	}{
		{"calls", &RateLimit{Calls: 5}, &RateLimit{Calls: 6}},
		{"log_only", &Rule{}, &Rule{LogOnly: true}},
		{"disabled", &Agent{Disabled: true}, &Agent{}},
		{"max_trust", &Agent{MaxTrust: Medium}, &Agent{}},
		{"max_trust", &DynamicMCP{}, &DynamicMCP{MaxTrust: Medium}},
		{"humans", &Agent{}, &Agent{Humans: list{"al@example.com"}}},
		{"teams", &DynamicMCP{Teams: list{}}, &DynamicMCP{}},
		{"teams", &DynamicMCP{Teams: list{"a"}}, &DynamicMCP{Teams: list{"a", "b"}}},
		{"session_max_lifetime", &Host{SessionMaxLifetime: "23h"}, &Host{SessionMaxLifetime: "1d"}},
		{"expires_at", &APIKey{ExpiresAt: "2030-01-01T01:00:00+02:00"}, &APIKey{ExpiresAt: "2030-01-01T00:00:00Z"}},
		{"claims", &TrustedIssuer{Claims: map[string]string{"sub": "repo:main"}}, &TrustedIssuer{Claims: map[string]string{"sub": "repo:*"}}},
	} {
		t.Run(c.tight.Ref().Kind.Name+"."+c.attribute, func(t *testing.T) {
			if loosened := Diff(c.tight, c.loose); !loosened.MayGain() || !slices.Equal(loosened.Attributes(), list{c.attribute}) {
				t.Errorf("loosening gives %+v", loosened)
			}
			if tightened := Diff(c.loose, c.tight); tightened.MayGain() || len(tightened) != 1 {
				t.Errorf("tightening gives %+v", tightened)
			}
		})
	}
}
