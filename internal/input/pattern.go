package input

import (
	"path"
	"slices"
)

// MatchesAny reports whether name matches any of the patterns. A pattern is a name or a glob, such as "h1*".
func MatchesAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return matches(pattern, name) })
}

// CheckPatterns returns an error for the first pattern that matches none of the names, which are those of nodes.
// The error calls a node what, such as "host".
func CheckPatterns(patterns []string, what string, names []string) error {
	for _, pattern := range patterns {
		if !slices.ContainsFunc(names, func(name string) bool { return matches(pattern, name) }) {
			return UnknownNode(what, pattern, names)
		}
	}
	return nil
}

func matches(pattern, name string) bool {
	matched, _ := path.Match(pattern, name) // A malformed pattern matches nothing, which CheckPatterns reports.
	return matched || pattern == name
}
