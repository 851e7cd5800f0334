package input

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestUnknownListsTheChoicesAndPointsToATypo(t *testing.T) {
	known := []string{"rate", "delay", "jitter"}
	for name, want := range map[string]string{
		"dealy":  "choose from rate, delay, jitter",
		"colour": "choose from rate, delay, jitter",
		"jiter":  `did you mean "jitter"? The choices are rate, delay, jitter`,
		"RATE":   `did you mean "rate"? The choices are rate, delay, jitter`,
	} {
		if err := Unknown("key", name, known); !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %q, want it to end in %q", name, err, want)
		}
	}
}

func TestOnlyLongListsOfNodesAreShortened(t *testing.T) {
	var known []string
	for i := range 48 {
		known = append(known, fmt.Sprint("h", i+1))
	}

	if err := Unknown("key", "colour", known); !strings.HasSuffix(err.Error(), strings.Join(known, ", ")) {
		t.Errorf("got %q, want every choice", err)
	}
	if err := UnknownNode("host", "x", known[:3]); !strings.HasSuffix(err.Error(), "choose from h1, h2, h3") {
		t.Errorf("got %q, want every host", err)
	}
	const want = "the nearest names are h40, h48, h4, h8, h10; `volur inspect` lists"
	if err := UnknownNode("host", "h480", known); !IsBad(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %q, want %q", err, want)
	}
}

func TestIsBadSeesThroughWrapping(t *testing.T) {
	if !IsBad(fmt.Errorf("outer: %w", Errorf("inner"))) || IsBad(errors.New("plain")) {
		t.Error("only errors made by Errorf are bad input")
	}
}
