package mcp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
)

// A message is what we decide on in one JSON-RPC message. A response, which
// answers a request of the server's, has no method.
type message struct {
	id           []byte
	method, name string
}

// nameMembers says where each method that addresses something names it.
var nameMembers = map[string]string{callTool: "name", "prompts/get": "name", "resources/read": "uri"}

// maxID bounds the ID that a refusal repeats.
const maxID = 256

// parseBody reads one message, or a batch. It does not use package wire, whose
// limits are too tight for a tool's arguments.
func parseBody(body []byte) (list []message, batch bool, err error) {
	if !jsontext.Value(body).IsValid() {
		return nil, false, errors.New("the body must be one JSON value in UTF-8, without duplicate member names")
	}
	dec := jsontext.NewDecoder(bytes.NewBuffer(body))
	if batch = dec.PeekKind() == '['; batch {
		if _, err := dec.ReadToken(); err != nil {
			return nil, false, errSyntax
		}
	}
	for len(list) == 0 || batch && dec.PeekKind() != ']' {
		if len(list) == MaxBatch {
			return nil, false, fmt.Errorf("a batch has at most %d messages", MaxBatch)
		}
		m, err := parseMessage(dec)
		if err != nil {
			return nil, false, err
		}
		list = append(list, m)
	}
	return list, batch, nil
}

// errSyntax stands for the decoder's errors, which would quote the body.
var errSyntax = errors.New("a message and its params must be JSON objects")

func parseMessage(dec *jsontext.Decoder) (message, error) {
	o, err := readObject(dec)
	if err != nil {
		return message{}, err
	}
	allowed, isResponse := []string{"jsonrpc", "id", "method", "params"}, o["method"] == nil
	if isResponse {
		allowed = []string{"jsonrpc", "id", "result", "error"}
	}
	for name := range o {
		if !slices.Contains(allowed, name) {
			return message{}, fmt.Errorf("the message must not have the member %.40q", name)
		}
	}
	m := message{id: o["id"], method: text(o["method"])}
	switch {
	case text(o["jsonrpc"]) != "2.0":
		return message{}, errors.New(`jsonrpc must be "2.0"`)
	case m.id != nil && (len(m.id) > maxID || !strings.ContainsRune(`"0n`, rune(o["id"].Kind()))):
		return message{}, fmt.Errorf("id must be a string or a number of at most %d bytes", maxID)
	case isResponse && (o["result"] == nil) == (o["error"] == nil):
		return message{}, errors.New("a message must have one of method, result and error")
	case isResponse:
		return m, nil
	case m.method == "" || strings.ContainsFunc(m.method, func(r rune) bool { return r <= ' ' || r > '~' }):
		return message{}, errors.New("method must be a string of visible ASCII")
	case m.method != callTool && fold(m.method) == fold(callTool):
		return message{}, fmt.Errorf("method must be spelled %s", callTool)
	}
	m.name, err = readName(m.method, o["params"])
	return m, err
}

// readName returns what a method addresses, if it is one that does.
func readName(method string, params jsontext.Value) (string, error) {
	member, named := nameMembers[method]
	if !named {
		return "", nil
	}
	o, err := readObject(jsontext.NewDecoder(bytes.NewBuffer(params)))
	if err != nil {
		return "", err
	}
	if o[member].Kind() != '"' {
		return "", fmt.Errorf("params.%s must be a string", member)
	}
	return text(o[member]), nil
}

// readObject refuses two members that a lenient parser would take for one.
func readObject(dec *jsontext.Decoder) (map[string]jsontext.Value, error) {
	if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' {
		return nil, errSyntax
	}
	members, folded := map[string]jsontext.Value{}, map[string]bool{}
	for {
		token, err := dec.ReadToken()
		if err != nil {
			return nil, errSyntax
		}
		if token.Kind() == '}' {
			return members, nil
		}
		name := token.String()
		if folded[fold(name)] {
			return nil, fmt.Errorf("the member %.40q differs from another only in its spelling", name)
		}
		if len(members) == maxMembers {
			return nil, fmt.Errorf("a message and its params have at most %d members each", maxMembers)
		}
		value, err := dec.ReadValue()
		if err != nil {
			return nil, errSyntax
		}
		members[name], folded[fold(name)] = value.Clone(), true
	}
}

// fold gives one form to the names that some parser equates: in any case, with
// or without separators, and cut at a zero byte.
func fold(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name)
}

// text returns a JSON string's text, and "" for any other value.
func text(value jsontext.Value) string {
	out, err := jsontext.AppendUnquote(nil, value)
	if err != nil {
		return ""
	}
	return string(out)
}
