package yamldoc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"volur/internal/input"
)

// A placedError is an error that begins with its file and line.
type placedError struct{ error }

func (p placedError) Unwrap() error { return p.error }

func isPlaced(err error) bool { return errors.As(err, new(placedError)) }

// Errorf returns a bad-input error that begins with the file and line of n.
func (n Node) Errorf(format string, args ...any) error {
	return n.Place(fmt.Errorf(format, args...))
}

// Place puts the file and line of n in front of err, unless err is nil or has a file and line already.
func (n Node) Place(err error) error {
	if err == nil || isPlaced(err) {
		return err
	}
	return placedError{input.Errorf("%s:%d: %w", n.file, n.yaml.Line, err)}
}

// WithExample returns a copy of n whose errors for a wrong shape show example. The example is a whole, valid value of
// the key, written as in a file: `100Mbit`, `[h1, h2]` or `"dst=h3,proto=tcp"`.
func (n Node) WithExample(example string) Node {
	n.example = example
	return n
}

// Example returns a reader that calls read on its node WithExample.
func Example(example string, read func(Node) error) func(Node) error {
	return func(n Node) error { return read(n.WithExample(example)) }
}

// A form describes the values that a reader takes.
type form struct {
	// name follows "takes" in an error, as in "a list" or "true or false".
	name string
	// example is shown unless the caller has given its own. It may be "".
	example string
}

// wrongShape returns the error for a node that is a scalar, a list, a mapping or empty, and must be another of these.
func (n Node) wrongShape(want form) error {
	subject := cmp.Or(n.key, "the file")
	if n.isItem {
		subject = "each item of " + subject
	}

	example := ""
	switch {
	case n.example != "" && n.isItem:
		example = ", as in " + n.example
	case n.example != "" || want.example != "":
		example = ", such as " + cmp.Or(n.example, want.example)
	}
	return n.Errorf("%s takes %s%s, but %s", subject, want.name, example, n.describeShape())
}

// describeShape says what the file has at n, to follow "but".
func (n Node) describeShape() string {
	const maxQuoted = 40
	switch {
	case n.isNull():
		return "is empty"
	case n.IsList():
		return "is a list"
	case n.isMapping():
		return "has keys and values"
	}
	return fmt.Sprintf("is the single value %.*q", maxQuoted, n.resolved().Value)
}

func (n Node) repeatedKey(name string) error {
	return n.Errorf("key %q is given twice: remove one", name)
}

// withKey puts the key of n in front of an error about its value, unless the error names the key already.
// One line can hold many keys, so the line's number is not enough.
func (n Node) withKey(err error) error {
	if err == nil || isPlaced(err) || n.key == "" {
		return err
	}
	words := strings.FieldsFunc(err.Error(), func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_'
	})
	if slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, n.key) }) {
		return err
	}
	return fmt.Errorf("%s: %w", n.key, err)
}
