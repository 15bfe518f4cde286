package cedar

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// fromJSON converts a value. Cedar has no null, so a null member or element is
// left out. Unlike Cedar's own JSON format, no key is special: an argument
// cannot pose as an entity.
func fromJSON(data []byte) (types.Value, error) {
	return (&reader{Decoder: jsontext.NewDecoder(bytes.NewBuffer(data))}).value()
}

// maxCollidable limits the numbers and lists within the lists of one value.
// Their hashes are easily made to collide, and a set then takes quadratic time.
const maxCollidable = 10_000

type reader struct {
	*jsontext.Decoder
	collidable int
}

func (d *reader) value() (types.Value, error) {
	token, err := d.ReadToken()
	if err != nil {
		return nil, errors.New("not valid JSON")
	}
	switch token.Kind() {
	case jsontext.KindString:
		return types.String(token.String()), nil
	case jsontext.KindNumber:
		return numberValue(token.String()), nil
	case jsontext.KindTrue, jsontext.KindFalse:
		return types.Boolean(token.Bool()), nil
	case jsontext.KindNull:
		return nil, nil
	}
	isObject := token.Kind() == jsontext.KindBeginObject
	var items []types.Value // an object's names and values in turn
	for next := d.PeekKind(); next != jsontext.KindEndObject && next != jsontext.KindEndArray; next = d.PeekKind() {
		if !isObject && (next == jsontext.KindNumber || next == jsontext.KindBeginArray) {
			d.collidable++
			if d.collidable > maxCollidable {
				return nil, fmt.Errorf("lists hold more than the limit of %d numbers and lists", maxCollidable)
			}
		}
		item, err := d.value()
		if err != nil {
			return nil, err
		}
		if item != nil || isObject {
			items = append(items, item)
		}
	}
	if _, err := d.ReadToken(); err != nil {
		return nil, errors.New("not valid JSON")
	}
	if !isObject {
		return types.NewSet(items...), nil
	}
	members := types.RecordMap{}
	for i := 0; i < len(items); i += 2 {
		if items[i+1] != nil {
			members[items[i].(types.String)] = items[i+1]
		}
	}
	return types.NewRecord(members), nil
}

// toJSON converts a result. An entity becomes its id, and a set a sorted array.
func toJSON(v types.Value) (jsontext.Value, error) {
	if text, ok := numberText(v); ok {
		return jsontext.Value(text), nil
	}
	switch v := v.(type) {
	case types.Boolean:
		return json.Marshal(bool(v))
	case types.String:
		return json.Marshal(string(v))
	case types.EntityUID:
		return json.Marshal(string(v.ID))
	case types.Set:
		elements := []jsontext.Value{}
		for element := range v.All() {
			data, err := toJSON(element)
			if err != nil {
				return nil, err
			}
			elements = append(elements, data)
		}
		slices.SortFunc(elements, func(a, b jsontext.Value) int { return bytes.Compare(a, b) })
		return json.Marshal(elements)
	case types.Record:
		members := map[string]jsontext.Value{}
		for name, member := range v.All() {
			data, err := toJSON(member)
			if err != nil {
				return nil, err
			}
			members[string(name)] = data
		}
		return json.Marshal(members, json.Deterministic(true))
	}
	return json.Marshal(v.String())
}

// UID identifies an entity.
type UID = types.EntityUID

// Entity is something that rules can look up.
type Entity = types.Entity

var typePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]{0,62}$`)

// CheckType checks the name of an entity type.
func CheckType(name string) error {
	if !typePattern.MatchString(name) || name == typeAction {
		return fmt.Errorf("%.64q cannot be an entity's type: write it like Human, Team or Department", name)
	}
	return nil
}

// NewUID returns the identity of an entity. fold gives an address its normal form.
func NewUID(entityType, id string, fold func(string) string) UID {
	if entityType == typeHuman {
		id = fold(id)
	}
	return types.NewEntityUID(types.EntityType(entityType), types.String(id))
}

// ParseUID reads Type::id, in which the id may be quoted.
func ParseUID(text string, fold func(string) string) (UID, error) {
	entityType, id, _ := strings.Cut(text, "::")
	if len(id) > 2 && id[0] == '"' && id[len(id)-1] == '"' {
		id = id[1 : len(id)-1]
	}
	if CheckType(entityType) != nil || id == "" || len(id) > 512 {
		return UID{}, fmt.Errorf("%.80q does not name an entity: write it like Department::42", text)
	}
	return NewUID(entityType, id, fold), nil
}

// NewEntity makes an entity. attributes is a JSON object, or empty. Each
// relationship becomes an attribute too: a set of entities.
func NewEntity(uid UID, attributes string, relationships map[string][]UID, parents []UID) (Entity, error) {
	members := types.RecordMap{}
	if attributes != "" {
		value, err := fromJSON([]byte(attributes))
		if err != nil && jsontext.Value(attributes).IsValid() {
			return Entity{}, err
		}
		record, ok := value.(types.Record)
		if !ok || !jsontext.Value(attributes).IsValid() {
			return Entity{}, errors.New("is not one JSON object: write it with jsonencode({ ... })")
		}
		maps.Insert(members, record.All())
	}
	for name, targets := range relationships {
		if _, taken := members[types.String(name)]; taken {
			return Entity{}, fmt.Errorf("%q is also a relationship: rename one", name)
		}
		var set []types.Value
		for _, target := range targets {
			set = append(set, target)
		}
		members[types.String(name)] = types.NewSet(set...)
	}
	return Entity{UID: uid, Attributes: types.NewRecord(members), Parents: types.NewEntityUIDSet(parents...)}, nil
}
