package yamldoc

import (
	"fmt"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

// Into returns a reader that parses a scalar into *target.
func Into[T any](target *T, parse func(string) (T, error)) func(Node) error {
	return scalarReader(target, func() form { return formOf(target) }, parse)
}

// formOf returns what the type of a reader's target tells about the form of its value.
func formOf(target any) form {
	switch target.(type) {
	case *units.Rate:
		return form{name: "a rate", example: "100Mbit"}
	case *units.Size:
		return form{name: "a size", example: "30KB"}
	case *time.Duration:
		return form{name: "a duration", example: "5ms"}
	case *string:
		return form{name: "text"}
	}
	return form{name: "a single value"}
}

// scalarReader returns a reader that parses a scalar into *target. It calls want only to word an error, because a
// large topology makes millions of readers.
func scalarReader[T any](target *T, want func() form, parse func(string) (T, error)) func(Node) error {
	return func(n Node) error {
		if !n.hasText() {
			return n.wrongShape(want())
		}
		var err error
		*target, err = parse(n.text())
		return n.withKey(err)
	}
}

// Keep returns a reader that only saves its node, for a value that must be read after others.
func Keep(target *Node) func(Node) error {
	return func(n Node) error {
		*target = n
		return nil
	}
}

// Skip is the reader of a value that is read elsewhere.
func Skip(Node) error { return nil }

// String returns a reader that stores the text of any scalar.
func String(target *string) func(Node) error {
	return Into(target, func(text string) (string, error) { return text, nil })
}

// Strings returns a reader that appends the text of one scalar, or of each scalar in a list.
func Strings(target *[]string) func(Node) error {
	return func(n Node) error {
		if n.Given() && n.isMapping() {
			return n.wrongShape(form{name: "a single value or a list"})
		}
		return n.OneOrEach(func(item Node) error {
			text, err := item.Text()
			*target = append(*target, text)
			return err
		})
	}
}

// Int returns a reader of a whole number from lowest to highest. Errors call the number what.
func Int[T ~int | ~uint8 | ~uint16 | ~uint32](target *T, what string, lowest, highest T) func(Node) error {
	want := func() form { return form{name: fmt.Sprintf("a whole number from %d to %d", lowest, highest)} }
	return scalarReader(target, want, func(text string) (T, error) {
		return units.ParseInt(what, text, lowest, highest)
	})
}

// Probability returns a reader of a probability or a share, such as 5% or 0.05.
func Probability(target *float64) func(Node) error {
	want := func() form { return form{name: "a percentage", example: "5%"} }
	return scalarReader(target, want, units.ParseProbability)
}

// Choice returns a reader of one of the choices. Errors call the value what.
func Choice[T ~string](target *T, what string, choices ...T) func(Node) error {
	want := func() form {
		names := make([]string, len(choices))
		for i, choice := range choices {
			names[i] = string(choice)
		}
		return form{name: "one of " + strings.Join(names, ", ")}
	}
	return scalarReader(target, want, func(text string) (T, error) {
		return input.OneOf(what, text, choices...)
	})
}

// Bool returns a reader of true or false. It also takes yes, no, on and off.
func Bool(target *bool) func(Node) error {
	want := func() form { return form{name: "true or false"} }
	return scalarReader(target, want, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, input.Errorf("%q must be true or false", text)
	})
}
