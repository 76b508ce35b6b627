package mint

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/gowebpki/jcs"
)

// An object is a JSON object of any shape: a fixture may break every rule.
type object = map[string]any

func parse(document []byte) (o object, err error) {
	decoder := json.NewDecoder(bytes.NewReader(document))
	decoder.UseNumber() // a number's spelling may be the defect under test
	err = decoder.Decode(&o)
	return o, err
}

// at returns the value at a path, or nil.
func at(value any, path ...string) any {
	for _, name := range path {
		o, _ := value.(object)
		value = o[name]
	}
	return value
}

// text returns the string or number at a path, or "".
func text(value any, path ...string) string {
	switch v := at(value, path...).(type) {
	case string, json.Number:
		return fmt.Sprint(v)
	}
	return ""
}

func without(o object, name string) object {
	rest := maps.Clone(o)
	delete(rest, name)
	return rest
}

func canonical(value any) ([]byte, error) {
	plain, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return jcs.Transform(plain)
}

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// decode is lenient, so that a badly spelled nonce gets a good signature.
func decode(s string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(strings.NewReplacer("=", "", "+", "-", "/", "_").Replace(s))
}
