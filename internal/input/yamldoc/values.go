package yamldoc

import (
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
)

// Into returns a reader that parses a scalar into *target.
func Into[T any](target *T, parse func(string) (T, error)) func(Node) error {
	return func(n Node) error {
		text, err := n.Text()
		if err != nil {
			return err
		}
		*target, err = parse(text)
		return err
	}
}

// Keep returns a reader that saves the node, for a value that must be read after others.
func Keep(target *Node) func(Node) error {
	return func(n Node) error {
		*target = n
		return nil
	}
}

// Skip is the reader of a value that is dealt with elsewhere.
func Skip(Node) error { return nil }

// String returns a reader of any scalar.
func String(target *string) func(Node) error {
	return Into(target, func(text string) (string, error) { return text, nil })
}

// Strings returns a reader of one scalar or a list of them.
func Strings(target *[]string) func(Node) error {
	return func(n Node) error {
		return n.OneOrEach(func(item Node) error {
			text, err := item.Text()
			*target = append(*target, text)
			return err
		})
	}
}

// Int returns a reader of a whole number from lowest to highest.
func Int[T ~int | ~uint8 | ~uint16 | ~uint32](target *T, what string, lowest, highest T) func(Node) error {
	return Into(target, func(text string) (T, error) { return units.ParseInt(what, text, lowest, highest) })
}

// Choice returns a reader of one of the choices.
func Choice[T ~string](target *T, what string, choices ...T) func(Node) error {
	return Into(target, func(text string) (T, error) { return input.OneOf(what, text, choices...) })
}

// Bool returns a reader of true or false.
func Bool(target *bool) func(Node) error {
	return Into(target, func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			return true, nil
		case "false", "no", "off":
			return false, nil
		}
		return false, input.Errorf("%q must be true or false", text)
	})
}
