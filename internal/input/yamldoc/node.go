package yamldoc

import (
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A Node is a value in a document, with its place there. The zero Node stands for a key that was left out.
type Node struct {
	file string
	yaml *yaml.Node

	// key is the key whose value is this node or the list that holds it. It is "" for the root.
	key string
	// isItem says that the node is an item of the key's list, and not the key's whole value.
	isItem bool
	// example is a valid value of the key, for errors. It may be "".
	example string

	// expand, if set, rewrites the text of each scalar at or below the node.
	expand func(string) string
}

// Given reports whether the node appears in the file.
func (n Node) Given() bool { return n.yaml != nil }

// Line returns the line on which the node begins.
func (n Node) Line() int { return n.yaml.Line }

// IsScalar reports whether n is a single value.
func (n Node) IsScalar() bool { return n.resolved().Kind == yaml.ScalarNode }

// IsList reports whether n is a list.
func (n Node) IsList() bool { return n.resolved().Kind == yaml.SequenceNode }

func (n Node) isMapping() bool { return n.resolved().Kind == yaml.MappingNode }

// isNull reports whether the key was left out or has nothing after it.
func (n Node) isNull() bool {
	return !n.Given() || n.resolved().Tag == "!!null" && n.resolved().Value == ""
}

// resolved returns the parsed node, following an alias.
func (n Node) resolved() *yaml.Node {
	if n.yaml.Kind == yaml.AliasNode {
		return n.yaml.Alias
	}
	return n.yaml
}

// child returns the Node for some content of n.
func (n Node) child(content *yaml.Node) Node {
	n.yaml = content
	return n
}

// pair returns the Nodes for a key of the mapping n and for that key's value.
func (n Node) pair(content []*yaml.Node) (key, value Node) {
	key = n.child(content[0])
	value = Node{file: n.file, yaml: content[1], key: key.resolved().Value, expand: n.expand}
	return key, value
}

// Expanded returns a copy of n in which the text of every scalar passes through expand.
func (n Node) Expanded(expand func(string) string) Node {
	n.expand = expand
	return n
}

// Text returns a scalar exactly as it was written, so that "no" and "007" can be names.
func (n Node) Text() (string, error) {
	if !n.hasText() {
		return "", n.wrongShape(form{name: "text"})
	}
	return n.text(), nil
}

func (n Node) hasText() bool { return n.IsScalar() && !n.isNull() }

func (n Node) text() string {
	if n.expand != nil {
		return n.expand(n.resolved().Value)
	}
	return n.resolved().Value
}

// Value returns the value of a key, which matches in any letter case.
// It returns the zero Node unless n is a mapping with that key.
func (n Node) Value(key string) Node {
	if !n.Given() || !n.isMapping() {
		return Node{}
	}
	for content := range slices.Chunk(n.resolved().Content, 2) {
		if strings.EqualFold(content[0].Value, key) {
			_, value := n.pair(content)
			return value
		}
	}
	return Node{}
}

// Each calls read for each item of a list.
func (n Node) Each(read func(Node) error) error {
	if n.isNull() {
		return nil
	}
	if !n.IsList() {
		return n.wrongShape(form{name: "a list", example: "[a, b]"})
	}
	for _, content := range n.resolved().Content {
		item := n.child(content)
		item.isItem = true
		if err := read(item); err != nil {
			return item.Place(err)
		}
	}
	return nil
}

// OneOrEach calls read for each item if n is a list, and otherwise for n itself.
func (n Node) OneOrEach(read func(Node) error) error {
	if n.isNull() || n.IsList() {
		return n.Each(read)
	}
	return n.Place(read(n))
}

// Pairs calls read for each key and value of a mapping whose keys the user chooses.
func (n Node) Pairs(read func(key string, value Node) error) error {
	if n.isNull() {
		return nil
	}
	if !n.isMapping() {
		return n.wrongShape(form{name: "keys and values", example: "{name: value}"})
	}
	seen := map[string]bool{}
	for content := range slices.Chunk(n.resolved().Content, 2) {
		key, value := n.pair(content)
		if seen[value.key] {
			return key.repeatedKey(value.key)
		}
		seen[value.key] = true
		if err := read(value.key, value); err != nil {
			return key.Place(err)
		}
	}
	return nil
}
