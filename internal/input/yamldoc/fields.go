package yamldoc

import (
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"volur/internal/input"
)

const mostMergedMap = 16

// Fields maps each key that a mapping may have to the reader of its value.
type Fields map[string]func(Node) error

// Fields reads a mapping. Keys match in any letter case; unknown and repeated ones are errors.
func (n Node) Fields(fields Fields) error { return n.SomeFields(fields, nil) }

// SomeFields is Fields for another tool's file: it tells ignore of unknown keys.
func (n Node) SomeFields(fields Fields, ignore func(key string)) error {
	mergesLeft := mostMergedMap
	n.ignore = ignore
	return n.readFields(fields, map[string]bool{}, &mergesLeft)
}

func (n Node) readFields(fields Fields, overridden map[string]bool, mergesLeft *int) error {
	if n.isNull() {
		return nil
	}
	if n.resolved().Kind != yaml.MappingNode {
		return n.Errorf("expected keys and values here, from: %s", strings.Join(fields.names(), ", "))
	}
	var merged Node
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.resolved().Content, 2) {
		key, value := n.child(pair[0]), n.child(pair[1])
		name := strings.ToLower(key.resolved().Value)
		switch {
		case seen[name]:
			return key.Errorf("key %q is given twice: remove one", name)
		case name == "<<":
			merged = value
		case fields[name] == nil && n.ignore != nil:
			n.ignore(name)
		case fields[name] == nil:
			return key.Place(input.Unknown("key", key.resolved().Value, fields.names()))
		case !overridden[name]:
			if err := fields[name](value); err != nil {
				return value.Place(err)
			}
		}
		seen[name] = true
	}
	maps.Copy(overridden, seen)
	return merged.merge(fields, overridden, mergesLeft)
}

func (n Node) merge(fields Fields, overridden map[string]bool, mergesLeft *int) error {
	mergeOne := func(source Node) error {
		*mergesLeft--
		if *mergesLeft < 0 {
			return source.Errorf("more than %d mappings are merged into one: write the keys out", mostMergedMap)
		}
		return source.readFields(fields, overridden, mergesLeft)
	}
	switch {
	case !n.Given():
		return nil
	case n.IsList():
		return n.Each(mergeOne)
	}
	return mergeOne(n)
}

func (f Fields) names() []string { return slices.Sorted(maps.Keys(f)) }
