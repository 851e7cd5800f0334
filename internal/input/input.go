// Package input marks the errors that the user can mend and words the mend.
package input

import (
	"errors"
	"fmt"
	"strings"
)

type badInput struct{ error }

func (b badInput) Unwrap() error { return b.error }

// Errorf returns an error for which IsBad is true.
func Errorf(format string, args ...any) error {
	return badInput{fmt.Errorf(format, args...)}
}

// IsBad reports whether err blames the input and not the machine or Volur.
func IsBad(err error) bool {
	return errors.As(err, new(badInput))
}

// Unknown reports that name is none of the known ones, and what may have been meant.
func Unknown(what, name string, known []string) error {
	return Errorf("unknown %s %q: %s", what, name, suggest(name, known))
}

// OneOf returns the choice that equals text in any letter case.
func OneOf[T ~string](what, text string, choices ...T) (T, error) {
	names := make([]string, len(choices))
	for i, choice := range choices {
		if strings.EqualFold(strings.TrimSpace(text), string(choice)) {
			return choice, nil
		}
		names[i] = string(choice)
	}
	return "", Unknown(what, text, names)
}

func suggest(name string, known []string) string {
	const listed = 12
	if len(known) == 0 {
		return "there are none"
	}
	list := "choose from " + strings.Join(known[:min(len(known), listed)], ", ")
	if len(known) > listed {
		list += fmt.Sprintf(" … %s (%d in all)", known[len(known)-1], len(known))
	}
	if best := Nearest(name, known); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return list
}

// Nearest returns the known name that name is a likely slip for, or "".
func Nearest(name string, known []string) (best string) {
	const longestCompared = 100
	if len(name) > longestCompared {
		return ""
	}
	bestDistance := min(3, len(name)/3+1)
	for _, candidate := range known {
		if d := editDistance(strings.ToLower(name), strings.ToLower(candidate)); d < bestDistance {
			best, bestDistance = candidate, d
		}
	}
	return best
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
