package provider

import (
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/hashicorp/terraform-plugin-go/tftypes"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// normalForm maps all the spellings of one value to the same string.
type normalForm func(string) string

// The normal forms of the values that have several spellings.
var (
	sameAddress  normalForm = model.FoldEmail
	sameLetters  normalForm = model.FoldEmail
	sameIssuer   normalForm = func(issuer string) string { return strings.TrimSuffix(issuer, "/") }
	sameOrigin              = parsedForm(model.BrowserOrigin, func(origin string) string { return origin })
	sameURL                 = parsedForm(model.CanonicalURL, func(url string) string { return url })
	sameDuration            = parsedForm(model.ParseDuration, time.Duration.String)
	sameInstant             = parsedForm(model.ParseTime, func(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) })
)

// sameJSON disregards spacing and the order of keys. Numbers keep their digits.
func sameJSON(text string) string {
	v := jsontext.Value(text)
	if v.Format(jsontext.ReorderRawObjects(true)) != nil {
		return text
	}
	return string(v)
}

// parsedForm makes a normal form of a parser. What does not parse stays as it is.
func parsedForm[T any](parse func(string) (T, error), format func(T) string) normalForm {
	return func(s string) string {
		parsed, err := parse(s)
		if err != nil {
			return s
		}
		return format(parsed)
	}
}

// spellings gives the normal forms of a resource's attributes. That of a set or
// a map applies to its elements, and a nested attribute is named "outer.inner".
//
// The framework's own semantic equality is not consulted during a plan, where
// it is needed after an import, and it does not match up the elements of a set.
type spellings map[string]normalForm

// keep returns next, with the attributes that mean the same in prior spelled
// as they are in prior.
func (s spellings) keep(prior, next tftypes.Value) tftypes.Value {
	attributes := entries(next)
	for name, old := range entries(prior) {
		if !old.IsNull() && attributes[name].IsFullyKnown() && s.fingerprint(name, old) == s.fingerprint(name, attributes[name]) {
			attributes[name] = old
		}
	}
	return tftypes.NewValue(next.Type(), attributes)
}

// fingerprint is equal for two known values exactly when they mean the same.
func (s spellings) fingerprint(name string, v tftypes.Value) string {
	if v.IsNull() {
		return "null"
	}
	var parts []string
	switch v.Type().(type) {
	case tftypes.Set:
		for _, element := range as[[]tftypes.Value](v) {
			parts = append(parts, s.fingerprint(name, element))
		}
	case tftypes.Map:
		for key, element := range entries(v) {
			parts = append(parts, strconv.Quote(key)+s.fingerprint(name, element))
		}
	case tftypes.Object:
		for key, attribute := range entries(v) {
			parts = append(parts, strconv.Quote(key)+s.fingerprint(name+"."+key, attribute))
		}
	default:
		if normal := s[name]; normal != nil {
			return strconv.Quote(normal(as[string](v)))
		}
		return strconv.Quote(primitiveText(v))
	}
	slices.Sort(parts)
	return fmt.Sprint(slices.Compact(parts))
}

// primitiveText is exact, where [tftypes.Value.String] rounds large numbers.
func primitiveText(v tftypes.Value) string {
	if v.Type().Is(tftypes.Number) {
		number := as[big.Float](v)
		return number.Text('f', -1)
	}
	return v.String()
}
