package reading

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
)

// A path leads from a JSON value to values within it.
type path []step

// A step leads to a member of an object, an element of a list, or all of either.
type step struct {
	// text is the step as it was written.
	text    string
	key     string
	index   int
	isIndex bool
	isAll   bool
}

// stepPattern matches [2], [*], [], ["key"], ['key'] and .key, with or without a dot before the bracket.
var stepPattern = regexp.MustCompile(`^(?:\.?\[(?:(-?\d{1,9})|(\*?)|"([^"]+)"|'([^']+)')\]|\.([^.\[\]\s|]+))`)

func parsePath(text string) (path, error) {
	rest := strings.TrimPrefix(text, "$")
	if text == "." || text == "$" {
		return path{}, nil
	}
	if !strings.HasPrefix(rest, ".") {
		rest = "." + rest
	}
	var p path
	for rest != "" {
		groups := stepPattern.FindStringSubmatch(rest)
		if groups == nil {
			return nil, input.Errorf("the JSON path %q goes wrong at %q: write it like results[0].latency", text, rest)
		}
		s := step{text: groups[0], key: cmp.Or(groups[3], groups[4], groups[5]), isIndex: groups[1] != ""}
		s.index, _ = strconv.Atoi(groups[1])
		s.isAll = !s.isIndex && (s.key == "" || groups[5] == "*")
		p = append(p, s)
		rest = rest[len(s.text):]
	}
	return p, nil
}

func (p path) String() string {
	var text strings.Builder
	for _, s := range p {
		text.WriteString(s.text)
	}
	return cmp.Or(strings.TrimPrefix(text.String(), "."), "the top level")
}

// follow returns the values that a step leads to. A null counts as missing.
func (s step) follow(value any) []any {
	var found []any
	switch value := value.(type) {
	case map[string]any:
		if s.isAll {
			for _, key := range slices.Sorted(maps.Keys(value)) {
				found = append(found, value[key])
			}
		} else if !s.isIndex {
			found = []any{value[s.key]}
		}
	case []any:
		if s.isAll {
			found = slices.Clone(value)
		} else if s.isIndex && s.index < len(value) && s.index >= -len(value) {
			found = []any{value[(s.index+len(value))%len(value)]}
		}
	}
	return slices.DeleteFunc(found, func(v any) bool { return v == nil })
}

// A walk follows paths, and remembers how far it got, for the error if it finds nothing.
type walk struct {
	depth   int
	deepest any
}

// follow returns the values that the steps of p lead to, beginning with step from.
func (w *walk) follow(p path, from int, value any) []any {
	if from >= w.depth {
		w.depth = from
		w.deepest = value
	}
	if from == len(p) {
		return []any{value}
	}
	var found []any
	for _, next := range p[from].follow(value) {
		found = append(found, w.follow(p, from+1, next)...)
	}
	return found
}

// describe says what is at the point where the walk along p ended.
func (w *walk) describe(p path) string {
	place := p[:w.depth]
	switch value := w.deepest.(type) {
	case map[string]any:
		keys := slices.Sorted(maps.Keys(value))
		if len(keys) == 0 {
			return fmt.Sprintf("%v is an empty object", place)
		}
		hint := ""
		if w.depth < len(p) {
			key := p[w.depth].key
			if _, isNull := value[key]; isNull {
				return fmt.Sprintf("%v is null", p[:w.depth+1])
			}
			if nearest := input.Nearest(key, keys); nearest != "" {
				hint = fmt.Sprintf(" (did you mean %s?)", nearest)
			}
		}
		return fmt.Sprintf("%v has the keys %s%s", place, shorten(strings.Join(keys, ", ")), hint)
	case []any:
		return fmt.Sprintf("%v is a list of %d, which takes [0], [-1] or [*]", place, len(value))
	}
	return fmt.Sprintf("%v is %s", place, shorten(fmt.Sprint(w.deepest)))
}

// scalars returns the text of the numbers, strings and booleans among values.
func scalars(values []any) []string {
	var texts []string
	for _, value := range values {
		switch value.(type) {
		case json.Number, string, bool:
			texts = append(texts, fmt.Sprint(value))
		}
	}
	return texts
}

type jsonFinder struct {
	value path
	// time is nil if a value has the time of its document.
	time path
	// shared is how many steps the two paths begin with alike. They lead to the records that pair values with times.
	shared int
}

// JSONPath returns a Finder of the values at a path, such as results[*].latency, in each JSON document of the output.
// If timePath is not empty, it leads to their times, as results[*].time would.
func JSONPath(valuePath, timePath string) (Finder, error) {
	value, err := parsePath(valuePath)
	if err != nil {
		return nil, err
	}
	f := jsonFinder{value: value}
	if timePath == "" {
		return f, nil
	}
	f.time, err = parsePath(timePath)
	if err != nil {
		return nil, err
	}
	for f.shared < min(len(f.value), len(f.time)) && f.value[f.shared].isSame(f.time[f.shared]) {
		f.shared++
	}
	return f, nil
}

func (s step) isSame(other step) bool {
	s.text = other.text
	return s == other || s.isAll && other.isAll
}

func (f jsonFinder) Find(output Output) ([]Match, error) {
	documents := output.documents()
	if len(documents) == 0 {
		return nil, input.Errorf("%w %v, since there is no JSON: %s", ErrNoMatch, f.value, output.describe())
	}
	var matches []Match
	var w walk
	for _, d := range documents {
		var top any
		decoder := json.NewDecoder(bytes.NewReader(d.text))
		decoder.UseNumber()      // IDs of 64 bits must keep all their digits.
		_ = decoder.Decode(&top) // It was decoded once before.
		for _, record := range w.follow(f.value[:f.shared], 0, top) {
			var found []Match
			for _, text := range scalars(w.follow(f.value, f.shared, record)) {
				found = append(found, Match{At: d.at, Text: text})
			}
			if err := f.setTimes(found, record, output); err != nil {
				return nil, err
			}
			matches = append(matches, found...)
		}
	}
	if len(matches) == 0 {
		return nil, input.Errorf("%w the JSON path %v: %s", ErrNoMatch, f.value, w.describe(f.value))
	}
	return matches, nil
}

// setTimes gives a record's values the record's time, or each its own if there are as many times as values.
func (f jsonFinder) setTimes(matches []Match, record any, output Output) (err error) {
	if f.time == nil || len(matches) == 0 {
		return nil
	}
	var w walk
	times := scalars(w.follow(f.time, f.shared, record))
	if len(times) == 0 {
		return input.Errorf("there is no time at %v: %s", f.time, w.describe(f.time))
	}
	if len(times) != 1 && len(times) != len(matches) {
		return input.Errorf("%v has %d times for the %d values of %v", f.time, len(times), len(matches), f.value)
	}
	for i := range matches {
		matches[i].At, err = output.parseTime(times[i%len(times)])
		if err != nil {
			return fmt.Errorf("%v: %w", f.time, err)
		}
	}
	return nil
}
