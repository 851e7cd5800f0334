package main

import (
	"strings"
	"testing"
)

func TestStatements(t *testing.T) {
	long := strings.Repeat("x", 40)
	for statement, want := range map[string]int{
		"if err := f(); err != nil {}": 0,
		"a, b := 1, 2":                 0,
		"a, b, c := f()":               0,
		long + ", b = b, " + long:      0,
		"if a = f(); a > 0 {}":         1,
		"if a++; a > 0 {}":             1,
		"switch f(); a {}":             1,
		"a, b, c = 1, 2, 3":            1,
		long + ", b = " + long + ", 2": 1,
	} {
		problems, err := checkStatements("a.go", []byte("package p\nfunc _() {\n"+statement+"\n}"))
		if err != nil || len(problems) != want {
			t.Errorf("%s: got %q and error %v, want %d problems", statement, problems, err, want)
		}
	}
}

func TestLineLengths(t *testing.T) {
	source := strings.Repeat("é", 120) + "\n\t" + strings.Repeat("x", 117)
	problems := checkLineLengths("a.c", []byte(source))
	if len(problems) != 1 || !strings.HasPrefix(problems[0], "a.c:2: 121 columns") {
		t.Errorf("got %q, want only the second line", problems)
	}
}
