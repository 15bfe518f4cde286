package tfplan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

type configModule struct {
	Resources   []configBlock          `json:"resources"`
	Outputs     map[string]configBlock `json:"outputs"`
	ModuleCalls map[string]configBlock `json:"module_calls"`
}

// configBlock is a resource, an output or a module call.
type configBlock struct {
	Address     string                `json:"address"`
	DependsOn   references            `json:"depends_on"`
	Expressions map[string]references `json:"expressions"`
	Expression  references            `json:"expression"`
	Count       references            `json:"count_expression"`
	ForEach     references            `json:"for_each_expression"`
	Module      *configModule         `json:"module"`
}

// references is what an expression refers to, at any depth. It also reads a
// plain list of addresses.
type references []string

// UnmarshalJSONFrom implements [json.UnmarshalerFrom].
func (r *references) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	depth := d.StackDepth()
	for {
		token, err := d.ReadToken()
		if err != nil {
			return err
		}
		if container, _ := d.StackIndex(d.StackDepth()); token.Kind() == jsontext.KindString && container == jsontext.KindBeginArray {
			*r = append(*r, token.String())
		} else if token.Kind() == jsontext.KindString && token.String() == "constant_value" {
			if err := d.SkipValue(); err != nil {
				return err
			}
		}
		if d.StackDepth() == depth {
			return nil
		}
	}
}

type stateModule struct {
	Resources []struct {
		Address   string   `json:"address"`
		DependsOn []string `json:"depends_on"`
	} `json:"resources"`
	ChildModules []stateModule `json:"child_modules"`
}

// order knows which blocks wait for which. It can miss a dependency, since a
// plan does not show what local values refer to; that only costs a needless warning.
type order struct {
	// edges has a node for each resource, variable and output, and two for each
	// module: "NAME.<start>", which all in it wait for, and "NAME.<end>".
	edges  map[string][]string
	closed map[string]map[string]bool
	// recorded holds, by instance, the dependencies in the state. They order deletions.
	recorded map[string][]string
	blocks   map[string]string // of instances
}

var instanceKey = regexp.MustCompile(`\[("(\\.|[^"\\])*"|[0-9]+)\]`)

// blockOf returns the block that declares an instance: its address without keys.
func (o *order) blockOf(address string) string {
	block, ok := o.blocks[address]
	if !ok {
		block = instanceKey.ReplaceAllString(address, "")
		o.blocks[address] = block
	}
	return block
}

func newOrder(config *configModule, state *stateModule) *order {
	o := &order{edges: map[string][]string{}, closed: map[string]map[string]bool{}, recorded: map[string][]string{}, blocks: map[string]string{}}
	o.readModule("", config)
	o.readState(state)
	return o
}

func (o *order) readState(m *stateModule) {
	for _, r := range m.Resources {
		o.recorded[r.Address] = r.DependsOn
	}
	for i := range m.ChildModules {
		o.readState(&m.ChildModules[i])
	}
}

func (o *order) readModule(prefix string, m *configModule) {
	// A plan lists "module.x" beside every "module.x.output", so only in
	// depends_on does it mean the whole module.
	link := func(node string, wholeModules bool, lists ...references) {
		for _, reference := range slices.Concat(lists...) {
			parts := strings.Split(o.blockOf(reference), ".")
			size := 2
			if parts[0] == "data" || parts[0] == "ephemeral" || parts[0] == "module" {
				size = 3
			}
			if parts[0] == "module" && wholeModules {
				parts = append(parts, "<end>")
			}
			if len(parts) >= size {
				o.edges[node] = append(o.edges[node], prefix+strings.Join(parts[:size], "."))
			}
		}
	}
	inside := func(node string, b configBlock) {
		o.edges[node] = append(o.edges[node], prefix+"<start>")
		link(node, true, b.DependsOn)
		link(node, false, b.Count, b.ForEach, b.Expression)
	}
	for _, r := range m.Resources {
		inside(prefix+r.Address, r)
		o.edges[prefix+"<end>"] = append(o.edges[prefix+"<end>"], prefix+r.Address)
		for _, expression := range r.Expressions {
			link(prefix+r.Address, false, expression)
		}
	}
	for name, output := range m.Outputs {
		inside(prefix+name, output)
	}
	for name, call := range m.ModuleCalls {
		child := prefix + "module." + name + "."
		inside(child+"<start>", call)
		o.edges[prefix+"<end>"] = append(o.edges[prefix+"<end>"], child+"<end>")
		for variable, expression := range call.Expressions {
			link(child+"var."+variable, false, expression)
		}
		if call.Module != nil {
			o.readModule(child, call.Module)
		}
	}
}

// waitsFor reports whether one block depends on another, directly or not.
func (o *order) waitsFor(block, other string) bool { return block != other && o.reach(block)[other] }

// touches reports whether any part of a resource or module depends on any part of another.
func (o *order) touches(block, other string) bool {
	for _, from := range []string{block, block + ".<end>"} {
		for node := range o.reach(from) {
			if node == other || strings.HasPrefix(node, other+".") {
				return true
			}
		}
	}
	return false
}

// reach returns all that a node depends on.
func (o *order) reach(block string) map[string]bool {
	reached := o.closed[block]
	if reached == nil {
		reached = map[string]bool{}
		for queue := slices.Clone(o.edges[block]); len(queue) > 0; queue = queue[1:] {
			if node := queue[0]; !reached[node] {
				reached[node], queue = true, append(queue, o.edges[node]...)
			}
		}
		o.closed[block] = reached
	}
	return reached
}

// Precedes reports whether Terraform is sure to make one write before another.
func (p *Plan) Precedes(first, second int) bool {
	a, b, o := &p.Steps[first], &p.Steps[second], p.order
	recorded := func(s, on *Step) bool { return slices.Contains(o.recorded[s.Address], o.blockOf(on.Address)) }
	switch {
	case first == second:
		return false
	case a.Address == b.Address:
		return (a.Object != nil) == a.CreatesFirst
	case a.Object != nil && b.Object != nil:
		return o.waitsFor(o.blockOf(b.Address), o.blockOf(a.Address))
	case a.Object != nil || a.CreatesFirst:
		return false
	}
	// Dependents are deleted first, and deletions come before related writes.
	return recorded(a, b) || b.Object != nil && recorded(b, a)
}

// Remedy says how to have the write closes come before the write opens. Code
// and addresses in it are passed through quote.
func (p *Plan) Remedy(opens, closes int, quote func(string) string) string {
	a, b := &p.Steps[opens], &p.Steps[closes]
	late, early := siblings(p.order.blockOf(a.Address), p.order.blockOf(b.Address))
	dependsOn := func(block string) string { return quote("depends_on = [" + local(block) + "]") }
	switch {
	case a.Address == b.Address && a.Ref != b.Ref && a.Object == nil:
		return fmt.Sprintf("Add %s to %s.", quote("lifecycle { create_before_destroy = true }"), quote(a.Address))
	case a.Address == b.Address || a.Ref == b.Ref:
		return "Change it in place, or rename it with a moved block, so that it is not destroyed first."
	case p.Precedes(opens, closes):
		return fmt.Sprintf("The dependency between them forces this order, so no depends_on can help: apply the change to %s first, on its own.", quote(b.Address))
	case late != early && a.Object != nil && b.Object != nil && !p.order.touches(early, late):
		return fmt.Sprintf("Add %s to %s.", dependsOn(early), quote(late))
	case late != early && a.Object == nil && b.Object == nil && !p.order.touches(late, early):
		return fmt.Sprintf("Deletions follow the dependencies in the state: add %s to %s and apply that, before you remove them.", dependsOn(late), quote(early))
	}
	return fmt.Sprintf("No depends_on can order these two: apply the change to %s first, on its own.", quote(b.Address))
}

var modulePrefix = regexp.MustCompile(`^module\.[^.]+\.`)

// siblings returns the blocks that hold two resources within one module, which
// is where a depends_on between them can be written.
func siblings(a, b string) (string, string) {
	shared := ""
	for step := modulePrefix.FindString(a); step != "" && strings.HasPrefix(b, step); step = modulePrefix.FindString(a) {
		shared, a, b = shared+step, a[len(step):], b[len(step):]
	}
	outermost := func(s string) string {
		if step := modulePrefix.FindString(s); step != "" {
			return shared + strings.TrimSuffix(step, ".")
		}
		return shared + s
	}
	return outermost(a), outermost(b)
}

// local returns a block's address as its own module writes it.
func local(block string) string {
	for step := modulePrefix.FindString(block); step != ""; step = modulePrefix.FindString(block) {
		block = block[len(step):]
	}
	return block
}
