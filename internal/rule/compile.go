// Package rule compiles and evaluates Cedar. It does no I/O.
//
// It departs from Cedar in two ways. A statement that errors is not skipped:
// the error is returned, and the caller denies. And all numbers compare with
// each other, exactly, where Cedar keeps integers and decimals apart; see number.go.
package rule

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/cedar-policy/cedar-go/x/exp/eval"
)

// MaxBytes is the size of the longest text.
const MaxBytes = 32 << 10

// Program is compiled statements, or one expression. It is immutable.
type Program struct {
	forbids, permits []ast.IsNode
	expression       ast.IsNode
	comparisons      []comparison
	// reads are the attribute names that the text mentions.
	reads []string
}

var parsePosition = regexp.MustCompile(`(?s)^.*?<input>:(\d+):(\d+):? ?`)

// parse words an error by its line and column. skipLines are lines that we added.
func parse(text string, skipLines int) (cedar.PolicyList, error) {
	if len(text) > MaxBytes {
		return nil, fmt.Errorf("is %d bytes long and the limit is %d: split it", len(text), MaxBytes)
	}
	list, err := cedar.NewPolicyListFromBytes("", []byte(strings.TrimPrefix(text, "\uFEFF")))
	if err == nil {
		return list, nil
	}
	m := parsePosition.FindStringSubmatch(err.Error())
	if m == nil {
		return nil, fmt.Errorf("is not valid Cedar: %.300s", err)
	}
	line, _ := strconv.Atoi(m[1])
	return nil, fmt.Errorf("line %d, column %s: not valid Cedar: %.300s", max(line-skipLines, 1), m[2], strings.TrimPrefix(err.Error(), m[0]))
}

// Compile compiles forbid and permit statements.
func Compile(text string) (*Program, error) {
	list, err := parse(text, 0)
	if err != nil {
		return nil, err
	}
	if len(list) == 0 {
		return nil, errors.New("has no statement: write one like forbid (principal, action, resource) when { ... };")
	}
	p := new(Program)
	for _, statement := range list {
		node, err := p.prepare(eval.PolicyToNode((*ast.Policy)(statement.AST())).AsIsNode())
		if err != nil {
			return nil, fmt.Errorf("line %d, column %d: in this statement, %w", statement.Position().Line, statement.Position().Column, err)
		}
		if statement.Effect() == cedar.Forbid {
			p.forbids = append(p.forbids, node)
		} else {
			p.permits = append(p.permits, node)
		}
	}
	return p, nil
}

// CompileExpression compiles what could stand in a when clause.
func CompileExpression(text string) (*Program, error) {
	list, err := parse("permit (principal, action, resource) when {\n"+text+"\n};", 1)
	if err != nil {
		return nil, err
	}
	if len(list) != 1 || len(list[0].AST().Conditions) != 1 {
		return nil, errors.New("is not one Cedar expression")
	}
	p := new(Program)
	p.expression, err = p.prepare(list[0].AST().Conditions[0].Body)
	return p, err
}

// prepare checks a tree, and returns it with its comparisons replaced.
func (p *Program) prepare(node ast.IsNode) (ast.IsNode, error) {
	var problem error
	var visit func(reflect.Value) reflect.Value
	visit = func(v reflect.Value) reflect.Value {
		out := reflect.New(v.Type()).Elem()
		out.Set(v)
		switch v.Kind() {
		case reflect.Interface:
			if n, ok := v.Interface().(ast.IsNode); ok {
				problem = cmp.Or(problem, p.inspect(n))
				out.Set(reflect.ValueOf(p.hoist(visit(v.Elem()).Interface().(ast.IsNode))))
			}
		case reflect.Slice:
			out.Set(reflect.MakeSlice(v.Type(), v.Len(), v.Len()))
			for i := range v.Len() {
				out.Index(i).Set(visit(v.Index(i)))
			}
		case reflect.Struct:
			for i := range v.NumField() {
				if out.Field(i).CanSet() {
					out.Field(i).Set(visit(v.Field(i)))
				}
			}
		}
		return out
	}
	prepared, _ := visit(reflect.ValueOf(&node).Elem()).Interface().(ast.IsNode)
	return prepared, problem
}

var variableTypes = map[types.String][]string{"principal": {typeHuman}, "action": {typeAction}, "resource": {"Tool", "Resource", "Prompt", "Method"}}

// inspect notes what a node reads, and refuses what could never match: a forbid
// that never matches forbids nothing, in silence.
func (p *Program) inspect(node ast.IsNode) error {
	switch n := node.(type) {
	case ast.NodeTypeAccess:
		return p.read(n.StrOpNode)
	case ast.NodeTypeHas:
		return p.read(n.StrOpNode)
	case ast.NodeTypeIs:
		return checkType(n.Left, n.EntityType)
	case ast.NodeTypeEquals:
		if value, ok := n.Right.(ast.NodeValue); ok {
			if uid, ok := value.Value.(types.EntityUID); ok {
				return checkType(n.Left, uid.Type)
			}
		}
	case ast.NodeValue:
		values := []types.Value{n.Value}
		if set, ok := n.Value.(types.Set); ok {
			values = set.Slice()
		}
		for _, value := range values {
			uid, _ := value.(types.EntityUID)
			if uid.Type == typeAction && !slices.Contains([]types.String{"read", "write", "admin", "destructive"}, uid.ID) {
				return fmt.Errorf(`there is no %s: an action is the call's effect (read, write, admin or destructive), and a tool is resource == Tool::"NAME"`, uid)
			}
			if uid.Type == typeHuman && strings.ContainsFunc(string(uid.ID), func(r rune) bool { return r >= 'A' && r <= 'Z' }) {
				return fmt.Errorf("%s would match no one: write addresses in lower case", uid)
			}
		}
	}
	return nil
}

func checkType(subject ast.IsNode, entityType types.EntityType) error {
	if variable, ok := subject.(ast.NodeTypeVariable); ok && variableTypes[variable.Name] != nil && !slices.Contains(variableTypes[variable.Name], string(entityType)) {
		return fmt.Errorf("%s is never a %s: it is a %s (use \"in\" for a team or a server)", variable.Name, entityType, strings.Join(variableTypes[variable.Name], " or "))
	}
	return nil
}

func (p *Program) read(n ast.StrOpNode) error {
	if variable, ok := n.Arg.(ast.NodeTypeVariable); ok && variable.Name == "context" {
		if !slices.Contains(contextKeys, string(n.Value)) {
			return fmt.Errorf("context has no %q: it has %s", n.Value, strings.Join(contextKeys, ", "))
		}
	} else if !slices.Contains(p.reads, string(n.Value)) {
		p.reads = append(p.reads, string(n.Value))
	}
	return nil
}
