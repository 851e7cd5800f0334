package yamldoc

import (
	"bytes"
	"fmt"

	"go.yaml.in/yaml/v3"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

// maxValues limits a document both as written and with its aliases expanded.
// An exported topology of 100,000 hosts has about a million values.
const maxValues = 4_000_000

var errTooDeep = fmt.Errorf("values are nested deeper than the limit of %d: is this the right file?", textfile.MaxDepth)

// checkLength refuses a text that seems to hold too many values. It estimates their number without parsing, because
// parsing takes some hundred bytes of memory for each value.
func checkLength(file string, text []byte) error {
	separators := 0
	for _, separator := range []string{",", ": ", "- ", "-\n", "[", "{"} {
		separators += bytes.Count(text, []byte(separator))
	}
	if separators > maxValues {
		return input.Errorf("%s: it has more than the limit of %d values: is this the right file?", file, maxValues)
	}
	return nil
}

// An extent is the size of a value with its aliases expanded.
type extent struct {
	values int
	depth  int
}

// measure returns the extent of n, which lies at the given depth, or an error if n is too large or too deep.
// It records the extent of each anchored value in anchored, so that it walks the target of an alias only once.
func (n Node) measure(anchored map[*yaml.Node]extent, depth int) (extent, error) {
	var total extent
	if n.yaml.Kind == yaml.AliasNode {
		var isMeasured bool
		total, isMeasured = anchored[n.yaml.Alias]
		if !isMeasured {
			return total, n.Errorf("the alias *%s lies within what it stands for: remove it", n.yaml.Value)
		}
	}

	if depth <= textfile.MaxDepth {
		for _, content := range n.yaml.Content {
			inner, err := n.child(content).measure(anchored, depth+1)
			if err != nil {
				return total, err
			}
			total.values += inner.values
			total.depth = max(total.depth, inner.depth+1)
		}
	}
	total.values++
	if n.yaml.Anchor != "" {
		anchored[n.yaml] = total
	}

	switch {
	case depth+total.depth > textfile.MaxDepth:
		return total, n.Place(errTooDeep)
	case total.values > maxValues:
		return total, n.Errorf(
			"this has more than the limit of %d values, with any aliases expanded: make it smaller", maxValues)
	}
	return total, nil
}
