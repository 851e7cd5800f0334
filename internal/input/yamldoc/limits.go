package yamldoc

import (
	"bytes"

	"go.yaml.in/yaml/v3"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

// mostValues is for a document as written, and again with its aliases expanded. The exported fabric of 100,000 hosts has about a million.
const mostValues = 4_000_000

// checkLength estimates the values before they are parsed, which takes some hundred bytes for each.
func checkLength(file string, text []byte) error {
	separators := 0
	for _, separator := range []string{",", ": ", "- ", "-\n", "[", "{"} {
		separators += bytes.Count(text, []byte(separator))
	}
	if separators > mostValues {
		return input.Errorf("%s: it has more than the limit of %d values: is this the right file?", file, mostValues)
	}
	return nil
}

// An extent is that of a value with its aliases expanded.
type extent struct{ values, depth int }

// measure refuses a document that is too large or too deep. It looks at what an alias stands for only once.
func (n Node) measure(anchored map[*yaml.Node]extent, depth int) (e extent, err error) {
	if n.yaml.Kind == yaml.AliasNode {
		var isWhole bool
		e, isWhole = anchored[n.yaml.Alias]
		if !isWhole {
			return e, n.Errorf("the alias *%s lies within what it stands for: remove it", n.yaml.Value)
		}
	}
	for i := 0; i < len(n.yaml.Content) && depth <= textfile.DeepestNesting; i++ {
		inner, err := n.child(n.yaml.Content[i]).measure(anchored, depth+1)
		if err != nil {
			return e, err
		}
		e = extent{e.values + inner.values, max(e.depth, inner.depth+1)}
	}
	e.values++
	if n.yaml.Anchor != "" {
		anchored[n.yaml] = e
	}
	switch {
	case depth+e.depth > textfile.DeepestNesting:
		return e, n.Errorf("values are nested deeper than the limit of %d: is this the right file?", textfile.DeepestNesting)
	case e.values > mostValues:
		return e, n.Errorf("this has more than the limit of %d values, with any aliases expanded: make it smaller", mostValues)
	}
	return e, nil
}
