package input

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestUnknownSuggestsTheNearNameOrListsThem(t *testing.T) {
	known := []string{"rate", "delay", "jitter"}
	for name, want := range map[string]string{
		"dealy": "choose from rate, delay, jitter", "jiter": `did you mean "jitter"?`,
		"RATE": `did you mean "rate"?`, "colour": "choose from rate, delay, jitter",
	} {
		if err := Unknown("key", name, known); !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %q, want it to end in %q", name, err, want)
		}
	}
}

func TestIsBadSeesThroughWrapping(t *testing.T) {
	if !IsBad(fmt.Errorf("outer: %w", Errorf("inner"))) || IsBad(errors.New("plain")) {
		t.Error("only errors made by Errorf are bad input")
	}
}
