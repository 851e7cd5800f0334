package hostexec

import (
	"slices"
	"testing"
	"unicode/utf8"
)

func FuzzOptions(f *testing.F) {
	f.Add("ping", "A=b c", true)
	f.Add(optionsPrefix+"{", "", false)
	f.Fuzz(func(t *testing.T, program, variable string, outside bool) {
		argv := []string{program, "argument"}
		_, _, _ = cutOptions(argv) // Any words must be safe to read.
		if !utf8.ValidString(variable) {
			return
		}
		got, rest, err := cutOptions(Options{Env: []string{variable}, Outside: outside}.Before(argv))
		if err != nil || !slices.Equal(rest, argv) || got.Outside != outside || got.Env[0] != variable {
			t.Errorf("got %+v, %q and %v", got, rest, err)
		}
	})
}
