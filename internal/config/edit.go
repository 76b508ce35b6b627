package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/aitp-go/aitp/aid"
)

// An Edit changes one rule. It gets the rule as it stands, or nil, and returns
// the rule as it should be, or nil to remove it.
type Edit func(old *Rule) (*Rule, error)

// EditRule returns the text of a config with the rule of this name edited, and
// every comment kept but those of what is removed.
func EditRule(dir string, text []byte, name string, edit Edit) ([]byte, error) {
	document, err := parseTree(dir, text)
	if err != nil {
		return nil, err
	}
	c, err := fromTree(dir, document)
	if err != nil {
		return nil, err
	}
	var old *Rule
	var index int
	for i, r := range c.Peers {
		if r.Name != name {
			continue
		}
		if old != nil {
			return nil, c.Fault(fmt.Sprint("peers.", i), fmt.Errorf("a second rule is named %q; edit the file by hand", name))
		}
		index, old = i, &r
	}
	rule, err := edit(old)
	if err != nil {
		return nil, err
	}
	want := slices.Clone(c.Peers)
	switch {
	case old == nil && rule == nil:
		return text, nil
	case old == nil:
		index, want = len(want), append(want, *rule)
	case rule == nil:
		want = slices.Delete(want, index, index+1)
	default:
		want[index] = *rule
	}
	if rule != nil {
		if err := rule.check(); err != nil {
			return nil, err
		}
	}
	c.Peers = want
	return rewrite(c, text, document, index, old, rule)
}

// rewrite touches only the rule's own lines if it can, and otherwise writes the
// tree out again. Either result must read back as the config that is wanted.
func rewrite(want *Config, text []byte, document *yaml.Node, index int, old, rule *Rule) ([]byte, error) {
	root := document.Content[0]
	place, inLines := locate(text, root, index)
	list := ruleList(root)
	var item *yaml.Node
	switch {
	case list.Kind != yaml.SequenceNode:
		return nil, want.Fault("peers", errByHand)
	case rule == nil:
		list.Content = slices.Delete(list.Content, index, index+1)
	case old == nil:
		item = &yaml.Node{Kind: yaml.MappingNode}
		list.Content = append(list.Content, item)
		update(item, &Rule{}, rule)
	default:
		item = list.Content[index]
		update(item, old, rule)
	}
	if inLines {
		if edited, err := place.splice(item); err == nil && want.readsBack(edited) {
			return edited, nil
		}
	}
	if edited, err := encode(document); err == nil && want.readsBack(edited) {
		return edited, nil
	}
	return nil, want.Fault("peers", errByHand)
}

var errByHand = errors.New("the rule cannot be changed safely as it is written, perhaps with a YAML anchor; edit the file by hand")

// ruleList returns the value of peers, which it adds if need be.
func ruleList(root *yaml.Node) *yaml.Node {
	_, list := member(root, "peers")
	if list == nil {
		list = &yaml.Node{Kind: yaml.SequenceNode}
		root.Content = append(root.Content, textNode("peers"), list)
	}
	if isNull(list) || list.Kind == yaml.SequenceNode && len(list.Content) == 0 {
		list.Kind, list.Tag, list.Value, list.Style = yaml.SequenceNode, "", "", 0
		if key, _ := member(root, "peers"); list.LineComment != "" {
			key.LineComment, list.LineComment = list.LineComment, ""
		}
	}
	return list
}

// update sets those keys of item that differ between two rules.
func update(item *yaml.Node, old, rule *Rule) {
	if old.Name != rule.Name {
		set(item, "name", textNode(rule.Name))
	}
	if !slices.Equal(old.AID, rule.AID) {
		ids := editList(item, "aid", old.AID, rule.AID)
		if len(rule.AID) == 1 && ids.Style == yaml.FlowStyle {
			ids = ids.Content[0]
			ids.Style = 0 // only the brackets needed its quotes
		}
		set(item, "aid", ids)
	}
	if old.URL != rule.URL {
		set(item, "url", textNode(rule.URL))
	}
	if !slices.Equal(old.Grant, rule.Grant) {
		set(item, "grant", editList(item, "grant", old.Grant, rule.Grant))
	}
	if old.Delegate != rule.Delegate {
		set(item, "delegate", &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(rule.Delegate)})
	}
}

func set(mapping *yaml.Node, name string, value *yaml.Node) {
	key, old := member(mapping, name)
	if key == nil {
		mapping.Content = append(mapping.Content, textNode(name), value)
		return
	}
	value.LineComment, value.FootComment = cmp.Or(old.LineComment, value.LineComment), old.FootComment
	if value.Style == yaml.FlowStyle && value.LineComment == "" {
		// Left on the key, it would be written after the next one.
		value.LineComment, key.LineComment = key.LineComment, ""
	}
	*old = *value
}

func textNode(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

// editList returns a new value for the list under a key. It keeps the list's
// style, and the items that stay as they are written, with their comments.
func editList[T aid.AID | Grant](mapping *yaml.Node, name string, old, items []T) *yaml.Node {
	list := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
	_, written := member(mapping, name)
	isList := written != nil && written.Kind == yaml.SequenceNode
	if isList && len(items) > 0 {
		list.Style = written.Style
	}
	for _, item := range items {
		node := textNode(fmt.Sprint(item))
		if i := slices.Index(old, item); isList && i >= 0 {
			node = written.Content[i]
		}
		list.Content = append(list.Content, node)
	}
	return list
}
