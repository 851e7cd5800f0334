package input

import (
	"path"
	"slices"
)

// MatchesAny reports whether a name is one of some names or patterns like "h1*".
func MatchesAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // a bad pattern matches nothing, which CheckPatterns reports
		return matches || pattern == name
	})
}

// CheckPatterns refuses one that matches none of the names.
func CheckPatterns(patterns []string, what string, names []string) error {
	for i, pattern := range patterns {
		if !slices.ContainsFunc(names, func(name string) bool { return MatchesAny(patterns[i:i+1], name) }) {
			return Unknown(what, pattern, names)
		}
	}
	return nil
}
