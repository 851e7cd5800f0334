package yamldoc

import (
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

func TestErrorsNameTheKeyAndItsForm(t *testing.T) {
	fields := Fields{
		"match": Example(`"dst=h3"`, String(new(string))),
		"rate":  Into(new(units.Rate), units.ParseRate),
		"for":   Into(new(time.Duration), units.ParseDuration),
		"loss":  Probability(new(float64)),
		"count": Int(new(int), "count", 1, 9),
		"mode":  Choice(new(string), "mode", "copy", "native"),
		"down":  Bool(new(bool)),
		"hosts": Example("[h1, h2]", Strings(new([]string))),
		"links": func(n Node) error { return n.Each(Skip) },
		"sweep": func(n Node) error { return n.Pairs(func(string, Node) error { return nil }) },
		"lab": Example("{name: a}", func(n Node) error {
			return n.Fields(Fields{"name": String(new(string)), "scale": Skip})
		}),
	}
	for text, want := range map[string]string{
		"match: {dst: h3}": `match takes text, such as "dst=h3", but has keys and values`,
		"rate:":            "rate takes a rate, such as 100Mbit, but is empty",
		"rate: 5":          `rate "5" needs a unit`,
		"for: [1s]":        "for takes a duration, such as 5ms, but is a list",
		"for: 5":           `for: duration "5" needs a unit`,
		"loss: []":         "loss takes a percentage, such as 5%, but is a list",
		"count: []":        "count takes a whole number from 1 to 9, but is a list",
		"mode: []":         "mode takes one of copy, native, but is a list",
		"down:":            "down takes true or false, but is empty",
		"down: maybe":      `down: "maybe" must be true or false`,
		"hosts: {h1: a}":   "hosts takes a single value or a list, such as [h1, h2], but has keys and values",
		"hosts: [[h1]]":    "each item of hosts takes text, as in [h1, h2], but is a list",
		"links: a":         `links takes a list, such as [a, b], but is the single value "a"`,
		"sweep: [a]":       "sweep takes keys and values, such as {name: value}, but is a list",
		"lab: 5":           `lab takes keys and values (name, scale), such as {name: a}, but is the single value "5"`,
		"lab: {name: []}":  "name takes text, but is a list",
	} {
		root, err := Read("f", strings.NewReader(text))
		if err != nil {
			t.Fatal(err)
		}
		if err := root.Fields(fields); !input.IsBad(err) || !strings.HasPrefix(err.Error(), "f:1: "+want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
