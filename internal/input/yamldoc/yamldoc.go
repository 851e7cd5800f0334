// Package yamldoc walks a YAML document so that every error names its file and line.
package yamldoc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

// Node is a value with its place. The zero Node stands for a key that was left out.
type Node struct {
	file string
	yaml *yaml.Node
	// expand, if set, rewrites the text of each scalar at or below the node.
	expand func(string) string
	ignore func(key string)
}

type placedError struct{ error }

func (p placedError) Unwrap() error { return p.error }

var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

// Read parses the one document in r. Errors call it file.
func Read(file string, r io.Reader) (Node, error) {
	data, err := textfile.ReadAll(file, r)
	err = cmp.Or(err, checkLength(file, data))
	if err != nil {
		return Node{}, err
	}
	decoder := yaml.NewDecoder(bytes.NewReader(data))
	var document, extra yaml.Node
	if err := decoder.Decode(&document); err != nil {
		return Node{}, describeSyntax(file, err)
	}
	if err := decoder.Decode(&extra); err == nil && !(Node{yaml: extra.Content[0]}).isNull() {
		return Node{}, Node{file: file, yaml: &extra}.Errorf("a second document begins here: keep one in a file")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return Node{}, describeSyntax(file, err)
	}
	root := Node{file: file, yaml: document.Content[0]}
	_, err = root.measure(map[*yaml.Node]extent{}, 0)
	return root, err
}

func describeSyntax(file string, err error) error {
	if errors.Is(err, io.EOF) {
		return input.Errorf("%s:1: the file is empty: begin it with \"version: 1\"", file)
	}
	line, problem := "1", err.Error()
	if parts := syntaxError.FindStringSubmatch(problem); parts != nil {
		problem = parts[2]
		if parts[1] != "" {
			line = parts[1]
		}
	}
	if strings.Contains(problem, "max depth") {
		return input.Errorf("%s:%s: values are nested deeper than the limit of %d: is this the right file?", file, line, textfile.DeepestNesting)
	}
	if strings.Contains(problem, "UTF-") || strings.Contains(problem, "control characters") {
		return input.Errorf("%s: not text that can be read (%s): save it as UTF-8", file, problem)
	}
	return input.Errorf("%s:%s: not valid YAML: %s; check brackets, quotes and indentation (spaces, not tabs)", file, line, problem)
}

// Line is where the node begins.
func (n Node) Line() int { return n.yaml.Line }

// Value returns that of a key in any letter case, if n is a mapping that has it.
func (n Node) Value(key string) Node {
	for i := 0; n.Given() && n.resolved().Kind == yaml.MappingNode && i < len(n.resolved().Content); i += 2 {
		if strings.EqualFold(n.resolved().Content[i].Value, key) {
			return n.child(n.resolved().Content[i+1])
		}
	}
	return Node{}
}

// Given reports whether the node stood in the file.
func (n Node) Given() bool { return n.yaml != nil }

// Errorf returns a bad-input error at n.
func (n Node) Errorf(format string, args ...any) error {
	return n.Place(fmt.Errorf(format, args...))
}

// Place puts n's file and line before err, unless err is nil or has a place.
func (n Node) Place(err error) error {
	if err == nil || errors.As(err, new(placedError)) {
		return err
	}
	return placedError{input.Errorf("%s:%d: %w", n.file, n.yaml.Line, err)}
}

func (n Node) resolved() *yaml.Node {
	if n.yaml.Kind == yaml.AliasNode {
		return n.yaml.Alias
	}
	return n.yaml
}

func (n Node) isNull() bool {
	return !n.Given() || n.resolved().Tag == "!!null" && n.resolved().Value == ""
}

// IsScalar reports whether n is a single value.
func (n Node) IsScalar() bool { return n.resolved().Kind == yaml.ScalarNode }

// IsList reports whether n is a sequence.
func (n Node) IsList() bool { return n.resolved().Kind == yaml.SequenceNode }

// Text returns a scalar as it was written, so that "no" and "007" stay names.
func (n Node) Text() (string, error) {
	if !n.IsScalar() || n.isNull() {
		return "", n.Errorf("expected a single value here")
	}
	if n.expand != nil {
		return n.expand(n.resolved().Value), nil
	}
	return n.resolved().Value, nil
}

// Expanded returns n with the text of all its scalars put through expand.
func (n Node) Expanded(expand func(string) string) Node {
	n.expand = expand
	return n
}

func (n Node) child(content *yaml.Node) Node {
	n.yaml = content
	return n
}

// OneOrEach is Each for a list, and else calls read for n itself.
func (n Node) OneOrEach(read func(Node) error) error {
	if n.isNull() || n.IsList() {
		return n.Each(read)
	}
	return n.Place(read(n))
}

// Pairs reads a mapping whose keys are the user's own.
func (n Node) Pairs(read func(key string, value Node) error) error {
	if n.isNull() {
		return nil
	}
	if n.resolved().Kind != yaml.MappingNode {
		return n.Errorf("expected keys and values here, like {name: value}")
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.resolved().Content, 2) {
		key := n.child(pair[0])
		if seen[key.resolved().Value] {
			return key.Errorf("key %q is given twice: remove one", key.resolved().Value)
		}
		seen[key.resolved().Value] = true
		if err := read(key.resolved().Value, n.child(pair[1])); err != nil {
			return key.Place(err)
		}
	}
	return nil
}

// Each calls read for each item of a list.
func (n Node) Each(read func(Node) error) error {
	if n.isNull() {
		return nil
	}
	if !n.IsList() {
		return n.Errorf("expected a list here, like [a, b]")
	}
	for _, content := range n.resolved().Content {
		item := n.child(content)
		if err := read(item); err != nil {
			return item.Place(err)
		}
	}
	return nil
}

// CheckVersion holds a document to the one format version that its reader knows.
// It goes before Fields, so that a newer file is refused as newer and not for its new keys.
func (n Node) CheckVersion(known int) error {
	if n.resolved().Kind != yaml.MappingNode {
		return n.Errorf("expected keys and values, beginning with \"version: %d\"", known)
	}
	if value := n.Value("version"); !value.Given() {
		return n.Errorf("the format version is missing: add \"version: %d\"", known)
	} else if text := value.resolved().Value; text != fmt.Sprint(known) {
		return value.Errorf("format version %q is not known: this volur reads version %d", text, known)
	}
	return nil
}
