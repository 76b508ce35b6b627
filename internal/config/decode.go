package config

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"
)

// An Error is a fault at a place in the config.
type Error struct {
	File string
	Line int    // zero if the fault is an absence
	Key  string // such as "limits.body"
	Err  error
}

func (e *Error) Error() string {
	place := e.File
	if e.Line > 0 {
		place += ":" + strconv.Itoa(e.Line)
	}
	if e.Key != "" {
		place += ": " + e.Key
	}
	return place + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// maxNodes stops anchors from making a small file into a huge config.
const maxNodes = 1 << 24

// A decoder fills a [Config] from a YAML tree. The library's own would guess at
// types, pass over empty values, and suggest nothing.
type decoder struct {
	file  string
	lines map[string]int
	nodes int
	lists int // how many lists deep it is
}

func (d *decoder) fail(n *yaml.Node, key string, err error) error {
	if err == nil {
		return nil
	}
	return &Error{File: d.file, Line: n.Line, Key: key, Err: err}
}

func (d *decoder) decode(n *yaml.Node, key string, into reflect.Value) error {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if !strings.HasPrefix(n.ShortTag(), "!!") {
		return d.fail(n, key, errors.New("a value that starts with ! must be in quotes"))
	}
	if d.nodes++; d.nodes > maxNodes {
		return d.fail(n, key, fmt.Errorf("the config has more than %d values, counting each use of an anchor", maxNodes))
	}
	switch target := into.Addr().Interface().(type) {
	case encoding.TextUnmarshaler:
		return d.fail(n, key, scalar(n, target.UnmarshalText))
	case *string:
		return d.fail(n, key, scalar(n, func(text []byte) error { *target = string(text); return nil }))
	case *int:
		return d.fail(n, key, scalar(n, (*Count)(target).UnmarshalText))
	case *bool:
		return d.fail(n, key, scalar(n, func(text []byte) error { return parseBool(target, string(text)) }))
	}
	if into.Kind() == reflect.Slice {
		return d.list(n, key, into)
	}
	return d.section(n, key, into)
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.ShortTag() == "!!null" }

func scalar(n *yaml.Node, parse func([]byte) error) error {
	text := Trim(n.Value)
	switch {
	case n.Kind != yaml.ScalarNode:
		return errors.New("it takes a single value")
	case isNull(n) || text == "":
		return errors.New("it has no value; give it one, or remove it")
	case strings.ContainsAny(text, "“”‘’") && n.Style == 0:
		return errors.New(`it has curly quotes; retype them as "`)
	}
	return parse([]byte(text))
}

func parseBool(into *bool, text string) error {
	if *into = strings.EqualFold(text, "true"); !*into && !strings.EqualFold(text, "false") {
		return fmt.Errorf("%.80q is neither true nor false", text)
	}
	return nil
}

// list takes a single value for a list of one.
func (d *decoder) list(n *yaml.Node, key string, into reflect.Value) error {
	items := n.Content
	switch {
	case n.Kind == yaml.MappingNode:
		return d.fail(n, key, errors.New(`it takes a list; start each item with "- "`))
	case n.Kind == yaml.ScalarNode && !isNull(n):
		items = []*yaml.Node{n}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	d.lists++
	defer func() { d.lists-- }()
	for i, item := range items {
		if d.lists == 1 {
			d.lines[key+"."+strconv.Itoa(i)] = item.Line
		}
		if err := d.decode(item, key, into.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) section(n *yaml.Node, key string, into reflect.Value) error {
	names := keysOf(into.Type())
	if n.Kind != yaml.MappingNode && !isNull(n) {
		return d.fail(n, key, fmt.Errorf("it takes keys, each with a colon and a space after it: %s", strings.Join(names, ", ")))
	}
	seen := make([]int, len(names))
	for pair := range slices.Chunk(n.Content, 2) {
		name := Trim(pair[0].Value)
		field := slices.Index(names, name)
		switch {
		case field < 0:
			return d.fail(pair[0], key, fmt.Errorf("unknown key %.40q; %s", name, suggest(name, names)))
		case seen[field] > 0:
			return d.fail(pair[0], key, fmt.Errorf("%s is set twice, first on line %d", name, seen[field]))
		case key != "":
			name = key + "." + name
		}
		if seen[field] = pair[0].Line; d.lists == 0 {
			d.lines[name] = pair[0].Line
		}
		if err := d.decode(pair[1], name, into.Field(field)); err != nil {
			return err
		}
	}
	if section, ok := into.Addr().Interface().(interface{ check() error }); ok {
		return d.fail(n, key, section.check())
	}
	return nil
}

var keysByType sync.Map

// keysOf returns the key of each exported field. Those come first in a section.
func keysOf(section reflect.Type) []string {
	if names, ok := keysByType.Load(section); ok {
		return names.([]string)
	}
	var names []string
	for field := range section.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); field.IsExported() {
			names = append(names, name)
		}
	}
	keysByType.Store(section, names)
	return names
}
