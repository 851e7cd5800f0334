package yamldoc

import (
	"maps"
	"slices"
	"strings"

	"volur/internal/input"
)

const (
	// mergeKey is YAML's key for merging other mappings into a mapping.
	mergeKey = "<<"
	// maxMerges is how many mappings can be merged into one, directly or through each other.
	maxMerges = 16
)

// Fields maps each key that a mapping may have to the reader of its value.
type Fields map[string]func(Node) error

func (f Fields) names() []string { return slices.Sorted(maps.Keys(f)) }

// Fields reads a mapping. Keys match in any letter case. An unknown or repeated key is an error.
func (n Node) Fields(fields Fields) error { return n.SomeFields(fields, nil) }

// SomeFields is Fields for another tool's file. An unknown key is no error: it is passed to ignore.
func (n Node) SomeFields(fields Fields, ignore func(key string)) error {
	reader := mappingReader{
		fields:     fields,
		ignore:     ignore,
		overridden: map[string]bool{},
	}
	return reader.read(n)
}

// A mappingReader reads one mapping, and then the mappings that are merged into it.
type mappingReader struct {
	fields Fields
	// ignore receives unknown keys. If it is nil, they are errors.
	ignore func(key string)
	// overridden holds the keys of the mappings read so far, which win over those of later ones.
	overridden map[string]bool
	merges     int
}

func (r *mappingReader) read(n Node) error {
	if n.isNull() {
		return nil
	}
	if !n.isMapping() {
		return n.wrongShape(form{name: "keys and values (" + strings.Join(r.fields.names(), ", ") + ")"})
	}

	var merged Node
	seen := map[string]bool{}
	for content := range slices.Chunk(n.resolved().Content, 2) {
		key, value := n.pair(content)
		name := strings.ToLower(value.key)
		readValue := r.fields[name]
		switch {
		case seen[name]:
			return key.repeatedKey(name)
		case name == mergeKey:
			merged = value
		case readValue == nil && r.ignore != nil:
			r.ignore(name)
		case readValue == nil:
			return key.Place(input.Unknown("key", value.key, r.fields.names()))
		case !r.overridden[name]:
			if err := readValue(value); err != nil {
				return value.Place(err)
			}
		}
		seen[name] = true
	}
	maps.Copy(r.overridden, seen)

	switch {
	case !merged.Given():
		return nil
	case merged.IsList():
		return merged.Each(r.merge)
	}
	return r.merge(merged)
}

func (r *mappingReader) merge(source Node) error {
	r.merges++
	if r.merges > maxMerges {
		return source.Errorf("more than %d mappings are merged into one: write the keys out", maxMerges)
	}
	return r.read(source)
}
