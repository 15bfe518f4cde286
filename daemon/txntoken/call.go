package txntoken

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/base/rawjson"
)

// Call is the part of a JSON-RPC message that a token covers.
type Call struct{ Method, Tool, ArgumentsHash string }

// Hash returns "sha256:" and the hex digest of a JSON value in the form of
// RFC 8785, except that numbers stay as they are written. No value, or null, is {}.
func Hash(value []byte) (string, error) {
	canonical := jsontext.Value(bytes.Clone(value))
	if len(value) == 0 || canonical.Kind() == jsontext.KindNull {
		canonical = jsontext.Value("{}")
	}
	if err := canonical.Canonicalize(jsontext.CanonicalizeRawInts(false), jsontext.CanonicalizeRawFloats(false)); err != nil {
		return "", errAmbiguous
	}
	sum := sha256.Sum256(canonical)
	return "sha256:" + hex.EncodeToString(sum[:]), nil
}

var errAmbiguous = errors.New("the body is not one JSON-RPC message with each key given once")

// members reads an object. It refuses a key such as "Method", which a lenient parser would read as one of names.
func members(data []byte, names ...string) (object map[string]jsontext.Value, err error) {
	if data != nil && json.Unmarshal(data, &object) != nil {
		return nil, errAmbiguous
	}
	for key := range object {
		if !slices.Contains(names, key) && rawjson.Resembled(key, names) != "" {
			return nil, errAmbiguous
		}
	}
	return object, nil
}

// ReadCall describes a message. Method is "" for a response, all of which is hashed.
func ReadCall(body []byte) (call Call, err error) {
	message, err := members(body, "method", "params")
	if err != nil || message["method"] != nil && json.Unmarshal(message["method"], &call.Method) != nil {
		return call, errAmbiguous
	}
	if call.Method == "tools/call" {
		params, err := members(message["params"], "name", "arguments")
		if err != nil || json.Unmarshal(params["name"], &call.Tool) != nil {
			return call, errAmbiguous
		}
		call.ArgumentsHash, err = Hash(params["arguments"])
		return call, err
	}
	arguments := []byte(message["params"])
	if call.Method == "" {
		arguments = body
	} else if params, err := members(arguments); err == nil && params["_meta"] != nil {
		delete(params, "_meta")
		arguments, _ = json.Marshal(params) // it was JSON
	}
	call.ArgumentsHash, err = Hash(arguments)
	return call, err
}
