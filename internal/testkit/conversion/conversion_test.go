package conversion

import (
	"strings"
	"testing"
)

type narrow struct {
	Up    bool
	Down  bool
	Names []string
}

type wide struct {
	Up    bool
	Down  bool
	Names []string
	Extra int
}

func TestFaultyConversionsAreFound(t *testing.T) {
	toNarrow := func(w wide) narrow { return narrow{w.Up, w.Down, w.Names} }
	toWide := func(n narrow) wide { return wide{n.Up, n.Down, n.Names, 0} }
	swapping := func(n narrow) narrow { return narrow{n.Down, n.Up, n.Names} }
	forgetting := func(w wide) wide { return wide{w.Up, w.Down, w.Names, 0} }
	copying := func(n narrow) narrow { return narrow{n.Up, n.Down, append([]string{}, n.Names...)} }

	for want, found := range map[string][]string{
		"Extra is not in the result":      problems(toNarrow, nil),
		"Extra is only in the result":     problems(toWide, nil),
		"Down was true, and became false": problems(swapping, nil),
		"and became 0":                    problems(forgetting, nil),
		"Names was nil, and became empty": problems(copying, nil),
	} {
		if !strings.Contains(strings.Join(found, "\n"), want) {
			t.Errorf("got %q, want %q", found, want)
		}
	}

	Check(t, toNarrow, "Extra")
	Check(t, toWide, "Extra")
}
