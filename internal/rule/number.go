package rule

import (
	"errors"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"
	"github.com/cedar-policy/cedar-go/x/exp/eval"
)

// A JSON number becomes a Long if it is a whole number that fits, else a decimal
// if it fits one, else an entity of typeNumber that keeps its text. No float is
// involved. Cedar would refuse to order a decimal against a Long, so each
// comparison is replaced by an attribute of an entity of typeComparison, which
// we work out when, and only if, Cedar asks for it. No text can name these types.
const (
	typeNumber     = "#number"
	typeComparison = "#comparison"
)

// numeric bounds the exponent: 1e999999999 would take gigabytes to write out.
var numeric = regexp.MustCompile(`^[-+]?[0-9]{1,400}(\.[0-9]{0,400})?([eE][-+]?[0-9]{1,3})?$`)

func parseNumber(text string) (*big.Rat, bool) {
	if !numeric.MatchString(text) {
		return nil, false
	}
	return new(big.Rat).SetString(text)
}

func numberValue(text string) types.Value {
	if n, ok := parseNumber(text); ok {
		if n.IsInt() && n.Num().IsInt64() {
			return types.Long(n.Num().Int64())
		}
		if digits, exact := n.FloatPrec(); exact && digits <= 4 {
			if d, err := types.ParseDecimal(n.FloatString(4)); err == nil {
				return d
			}
		}
	}
	return types.NewEntityUID(typeNumber, types.String(text))
}

// numberText returns a value's digits if it is a number.
func numberText(v types.Value) (string, bool) {
	switch v := v.(type) {
	case types.Long:
		return strconv.FormatInt(int64(v), 10), true
	case types.Decimal:
		return v.String(), true
	case types.EntityUID:
		return string(v.ID), v.Type == typeNumber
	}
	return "", false
}

// comparison is one replaced node.
type comparison struct {
	left, right ast.IsNode
	// holds lists the results of Cmp for which it is true.
	holds []int
	// original makes the node again, for operands that are not numbers.
	original func(ast.BinaryNode) ast.IsNode
}

var decimalMethods = map[types.Path][]int{"lessThan": {-1}, "lessThanOrEqual": {-1, 0}, "greaterThan": {1}, "greaterThanOrEqual": {0, 1}}

// as makes a binary node of type T.
func as[T interface {
	~struct{ ast.BinaryNode }
	ast.IsNode
}](operands ast.BinaryNode) ast.IsNode {
	return T{operands}
}

func (p *Program) hoist(node ast.IsNode) ast.IsNode {
	var c comparison
	switch n := node.(type) {
	case ast.NodeTypeLessThan:
		c = comparison{n.Left, n.Right, []int{-1}, as[ast.NodeTypeLessThan]}
	case ast.NodeTypeLessThanOrEqual:
		c = comparison{n.Left, n.Right, []int{-1, 0}, as[ast.NodeTypeLessThanOrEqual]}
	case ast.NodeTypeGreaterThan:
		c = comparison{n.Left, n.Right, []int{1}, as[ast.NodeTypeGreaterThan]}
	case ast.NodeTypeGreaterThanOrEqual:
		c = comparison{n.Left, n.Right, []int{0, 1}, as[ast.NodeTypeGreaterThanOrEqual]}
	case ast.NodeTypeEquals:
		c = comparison{n.Left, n.Right, []int{0}, as[ast.NodeTypeEquals]}
	case ast.NodeTypeNotEquals:
		c = comparison{n.Left, n.Right, []int{-1, 1}, as[ast.NodeTypeNotEquals]}
	case ast.NodeTypeExtensionCall:
		if decimalMethods[n.Name] == nil || len(n.Args) != 2 {
			return node
		}
		c = comparison{n.Args[0], n.Args[1], decimalMethods[n.Name], func(b ast.BinaryNode) ast.IsNode {
			return ast.NodeTypeExtensionCall{Name: n.Name, Args: []ast.IsNode{b.Left, b.Right}}
		}}
	default:
		return node
	}
	p.comparisons = append(p.comparisons, c)
	uid := types.NewEntityUID(typeComparison, types.String(strconv.Itoa(len(p.comparisons)-1)))
	return ast.NodeTypeAccess{StrOpNode: ast.StrOpNode{Arg: ast.NodeValue{Value: uid}, Value: "holds"}}
}

var (
	errHugeNumber = errors.New("a number is too long, or its exponent too large, to compare")
	// Many servers would take "42" for 42, so "they differ" is no safe answer.
	errQuotedValue = errors.New("a number or a boolean is compared with one that is written as a string")
)

func (c *comparison) evaluate(env eval.Env) (types.Value, error) {
	left, err := eval.Eval(c.left, env)
	if err != nil {
		return nil, err
	}
	right, err := eval.Eval(c.right, env)
	if err != nil {
		return nil, err
	}
	if mistakable(left, right) || mistakable(right, left) {
		return nil, errQuotedValue
	}
	a, leftIsNumber := numberText(left)
	b, rightIsNumber := numberText(right)
	if !leftIsNumber || !rightIsNumber {
		return eval.Eval(c.original(ast.BinaryNode{Left: ast.NodeValue{Value: left}, Right: ast.NodeValue{Value: right}}), env)
	}
	x, ok1 := parseNumber(a)
	y, ok2 := parseNumber(b)
	if !ok1 || !ok2 {
		return nil, errHugeNumber
	}
	return types.Boolean(slices.Contains(c.holds, x.Cmp(y))), nil
}

// mistakable reports whether a server could coerce other into value's type.
func mistakable(value, other types.Value) bool {
	_, isNumber := numberText(value)
	_, isBoolean := value.(types.Boolean)
	_, otherIsNumber := numberText(other)
	text, otherIsString := other.(types.String)
	return isBoolean && (otherIsString || otherIsNumber) || isNumber && otherIsString && numeric.MatchString(strings.TrimSpace(string(text)))
}
