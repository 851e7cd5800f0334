package reading

import (
	"fmt"
	"regexp"
	"strings"

	"volur/internal/input"
)

type patternFinder struct {
	pattern *regexp.Regexp
	// valueGroup is 0 for the whole match. timeGroup is -1 if there is none.
	valueGroup, timeGroup int
}

// Pattern returns a Finder of a regular expression's matches within each line. The value is the group named "value",
// or else the first group, or else the whole match. A group named "time" takes the place of the line's time.
func Pattern(expression string) (Finder, error) {
	if expression == "" {
		return nil, input.Errorf(`the pattern is empty: write a regular expression such as 'took (\S+)'`)
	}
	pattern, err := regexp.Compile(expression)
	if err != nil {
		return nil, input.Errorf("the pattern is not a regular expression: %s",
			strings.TrimPrefix(err.Error(), "error parsing regexp: "))
	}
	f := patternFinder{pattern: pattern, timeGroup: pattern.SubexpIndex("time")}
	f.valueGroup = pattern.SubexpIndex("value")
	if f.valueGroup < 0 {
		f.valueGroup = 1
		if f.timeGroup == 1 {
			f.valueGroup = 2
		}
	}
	if f.valueGroup > pattern.NumSubexp() {
		f.valueGroup = 0
	}
	return f, nil
}

func (f patternFinder) Find(output Output) ([]Match, error) {
	var matches []Match
	for i, line := range output.Lines {
		// A command that takes its output for a terminal ends its lines with a carriage return too.
		for _, groups := range f.pattern.FindAllStringSubmatch(strings.TrimRight(line.Text, "\r\n"), -1) {
			match := Match{At: line.At, Text: groups[f.valueGroup]}
			if match.Text == "" {
				continue
			}
			if f.timeGroup > 0 {
				at, err := output.parseTime(groups[f.timeGroup])
				if err != nil {
					return nil, fmt.Errorf("line %d: %w", i+1, err)
				}
				match.At = at
			}
			matches = append(matches, match)
		}
	}
	if len(matches) == 0 {
		return nil, input.Errorf("%w the pattern '%s': %s", ErrNoMatch, f.pattern, output.describe())
	}
	return matches, nil
}
