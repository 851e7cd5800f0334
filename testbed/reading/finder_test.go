package reading

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
)

// outputOf returns the output of a command that began at 10 s, and printed a line each second from then on.
func outputOf(text string) Output {
	output := Output{Origin: time.Unix(1_700_000_000, 0), Start: 10 * time.Second}
	for line := range strings.Lines(text) {
		at := output.Start + time.Duration(len(output.Lines))*time.Second
		output.Lines = append(output.Lines, Line{At: at, Text: strings.TrimSuffix(line, "\n")})
	}
	return output
}

// found describes what a Finder finds in a text, or its error.
func found(t *testing.T, finder Finder, err error, text string) string {
	var matches []Match
	if err == nil {
		matches, err = finder.Find(outputOf(text))
	}
	if err != nil {
		if !input.IsBad(err) || errors.Is(err, ErrNoMatch) != strings.HasPrefix(err.Error(), "nothing matches") {
			t.Errorf("the error is of the wrong kind: %v", err)
		}
		return err.Error()
	}
	var words []string
	for _, match := range matches {
		words = append(words, fmt.Sprintf("%s@%v", match.Text, match.At.Round(time.Millisecond)))
	}
	return strings.Join(words, " ")
}

func TestPatterns(t *testing.T) {
	const timed = `(?P<time>\S+) (\d+)`
	for _, c := range []struct{ pattern, text, want string }{
		{`took (\S+)$`, "took 4ms\r\nfailed\ntook 5ms", "4ms@10s 5ms@12s"},
		{`\d*`, "1 and 22", "1@10s 22@10s"},
		{`(a|b)=(?P<value>\d)`, "b=3", "3@10s"},
		{timed, "1.5 7\n1700000002.25 8\n1700000003000 9", "7@11.5s 8@2.25s 9@3s"},
		{timed, "1700000004000000000 1\n2023-11-14T23:13:25.5+01:00 2", "1@4s 2@5.5s"},
		{timed, "1 1\nNaN 2",
			`line 2: "NaN" is not a time: print seconds since the command began, Unix time or RFC 3339`},
		{`x`, "a\nb\n\n", `nothing matches the pattern 'x': the output has 3 lines, and ends with "b"`},
		{`x`, "", `nothing matches the pattern 'x': the command printed nothing to its standard output`},
		{`(`, "", "the pattern is not a regular expression: missing closing ): `(`"},
	} {
		finder, err := Pattern(c.pattern)
		if got := found(t, finder, err, c.text); got != c.want {
			t.Errorf("%s in %q:\ngot  %s\nwant %s", c.pattern, c.text, got, c.want)
		}
	}
}

func TestJSONPaths(t *testing.T) {
	const report = "a warning\n{\n" + `"id": 18446744073709551615, "a.b": true, "none": null,
		"runs": [{"t": 1, "ms": 4}, {"t": 2}, {"t": 3, "ms": 6}]` + "\n}\n"
	const none = "nothing matches the JSON path "
	for _, c := range []struct{ path, time, text, want string }{
		{"id", "", report, "18446744073709551615@14s"},
		{`$["a.b"]`, "", report, "true@14s"},
		{".runs[-1].ms", "", report, "6@14s"},
		{"runs[*].ms", "runs[].t", report, "4@11s 6@13s"},
		{"v[*]", "t[*]", `{"v": [7, 8], "t": [1, 2]}`, "7@11s 8@12s"},
		{"v.*", "t", `{"v": {"b": 8, "a": 7}, "t": 1}`, "7@11s 8@11s"},
		{"[0].v", "", `[{"v": "e1"}]`, "e1@10s"},
		{".", "", "1\n2 apples\n\n3", "1@10s 3@13s"},
		{"v", "", `{"v": 1}{"v": 2}`, "1@10s 2@10s"},
		{"v", "", "{\"v\": 1}\n[info] x\n{\"v\": 2, \"cut\n{\"v\": 3\n{\"v\": 4}\n{\"v\":", "1@10s 4@14s"},
		{"run", "", report, none + "run: the top level has the keys a.b, id, none, runs (did you mean runs?)"},
		{"runs.ms", "", report, none + "runs.ms: runs is a list of 3, which takes [0], [-1] or [*]"},
		{"runs[1]", "", report, none + "runs[1]: runs[1] has the keys t"},
		{"runs[0].t.x", "", report, none + "runs[0].t.x: runs[0].t is 1"},
		{"none", "", report, none + "none: none is null"},
		{"v", "", "oops", `nothing matches v, since there is no JSON: the output is "oops"`},
		{"v", "t", `{"v": 1}`, "there is no time at t: the top level has the keys v"},
		{"v[*]", "t[*]", `{"v": [7, 8, 9], "t": [1, 2]}`, "t[*] has 2 times for the 3 values of v[*]"},
		{"a[x]", "", "", `the JSON path "a[x]" goes wrong at "[x]": write it like results[0].latency`},
	} {
		finder, err := JSONPath(c.path, c.time)
		if got := found(t, finder, err, c.text); got != c.want {
			t.Errorf("%s in %q:\ngot  %s\nwant %s", c.path, c.text, got, c.want)
		}
	}
}

func TestEveryDocumentIsFoundAmongOtherLines(t *testing.T) {
	noise := rapid.SampledFrom([]string{"", "warning: x", "[info] y", "12:00 z", `"quoted" word`, "}", "{x"})
	finder, _ := JSONPath("a.v", "")
	property.Check(t, func(r *rapid.T) {
		values := rapid.SliceOfN(rapid.StringN(0, 8, -1), 1, 8).Draw(r, "values")
		var text strings.Builder
		for _, value := range values {
			fmt.Fprintln(&text, noise.Draw(r, "noise"))
			encoder := json.NewEncoder(&text)
			encoder.SetIndent("", rapid.SampledFrom([]string{"", "\t"}).Draw(r, "indent"))
			_ = encoder.Encode(map[string]any{"a": map[string]string{"v": value}})
		}
		matches, err := finder.Find(outputOf(text.String()))
		if !slices.EqualFunc(matches, values, func(m Match, value string) bool { return m.Text == value }) {
			r.Fatalf("%q gives %v, %v", text.String(), matches, err)
		}
	})
}

func FuzzJSONPath(f *testing.F) {
	f.Add("a[*].v", "a[*].t", "x\n{\"a\": [{\"v\": 1,\n\"t\": 2}]}{}\n[")
	f.Fuzz(func(t *testing.T, path, timePath, text string) {
		finder, err := JSONPath(path, timePath)
		if found(t, finder, err, text) == "" {
			t.Error("there is neither a match nor an error")
		}
	})
}

func FuzzPattern(f *testing.F) {
	f.Add(`(?P<time>\S+) (\d+)`, "1.5 7\n1e18 8")
	f.Fuzz(func(t *testing.T, pattern, text string) {
		finder, err := Pattern(pattern)
		if found(t, finder, err, text) == "" {
			t.Error("there is neither a match nor an error")
		}
	})
}
