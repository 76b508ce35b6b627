package config

import (
	"bytes"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A place is the lines of a config that hold one rule, or would.
type place struct {
	before, after []string
	indent        string
}

// locate finds rule number index, which may be one past the last. It reports
// false for a layout in which rules do not have lines of their own.
func locate(text []byte, root *yaml.Node, index int) (place, bool) {
	lines := strings.SplitAfter(strings.TrimSuffix(string(text), "\n")+"\n", "\n")
	key, list := member(root, "peers")
	switch {
	case root.Style&yaml.FlowStyle != 0:
		return place{}, false
	case key == nil:
		return place{before: append(lines, "peers:\n"), indent: "  "}, true
	case key.Line > len(lines): // YAML knows more line ends than "\n"
		return place{}, false
	case isNull(list) || list.Kind == yaml.SequenceNode && len(list.Content) == 0:
		lines[key.Line-1] = emptyValue.ReplaceAllString(lines[key.Line-1], "$1")
		return place{lines[:key.Line], lines[key.Line:], "  "}, true
	case list.Kind != yaml.SequenceNode || list.Style&yaml.FlowStyle != 0:
		return place{}, false
	}
	item, end := list.Content[min(index, len(list.Content)-1)], len(lines)
	if next := slices.Index(root.Content, list) + 1; index+1 < len(list.Content) {
		end = dashLine(lines, list.Content[index+1])
	} else if next < len(root.Content) {
		end = root.Content[next].Line - 1
	}
	if end > len(lines) {
		return place{}, false
	}
	for end > item.Line && isRemark(lines[end-1]) {
		end--
	}
	start := dashLine(lines, item)
	if index == len(list.Content) {
		start = end
	}
	return place{lines[:start], lines[end:], strings.Repeat(" ", list.Column-1)}, true
}

// dashLine returns the index of an item's first line, which may hold only its dash.
func dashLine(lines []string, item *yaml.Node) int {
	i := item.Line - 1
	for i > 0 && i < len(lines) && !strings.HasPrefix(strings.TrimSpace(lines[i]), "-") {
		i--
	}
	return i
}

var emptyValue = regexp.MustCompile(`^(peers:) +(\[ *\]|null|~)`)

func isRemark(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

// splice returns the text with item in this place, or with nothing if it is nil.
func (p place) splice(item *yaml.Node) ([]byte, error) {
	var lines []string
	if item != nil {
		text, err := encode(&yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{item}})
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(string(text)) {
			lines = append(lines, p.indent+line)
		}
		// The comments around the rule are still in the text.
		for isRemark(lines[0]) {
			lines = lines[1:]
		}
		for isRemark(lines[len(lines)-1]) {
			lines = lines[:len(lines)-1]
		}
	}
	return []byte(strings.Join(slices.Concat(p.before, lines, p.after), "")), nil
}

// readsBack reports whether text means the same as c.
func (c *Config) readsBack(text []byte) bool {
	got, err := Parse(c.dir, text)
	if err != nil || !slices.EqualFunc(got.Peers, c.Peers, Rule.Equal) {
		return false
	}
	got.Peers, got.lines, got.digest = c.Peers, c.lines, c.digest
	return reflect.DeepEqual(got, c)
}

// Equal reports whether two rules say the same.
func (r Rule) Equal(other Rule) bool {
	return r.Name == other.Name && slices.Equal(r.AID, other.AID) && r.OIDC == other.OIDC && r.URL == other.URL &&
		r.SPIFFE == other.SPIFFE && r.Card == other.Card &&
		slices.Equal(r.Grant, other.Grant) && r.Delegate == other.Delegate && reflect.DeepEqual(r.Request, other.Request)
}

// Text returns the config as it is applied: with its defaults, and without
// comments or passwords.
func (c *Config) Text() ([]byte, error) { return encode(c) }

func encode[T *Config | *yaml.Node](value T) ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return text.Bytes(), err
}
