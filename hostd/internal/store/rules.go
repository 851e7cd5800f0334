package store

import (
	"slices"

	"volur/hostd/control"
)

// A rule is a placement or a stitch. A list has at most one rule for each source, destination and destination port.

// HasRule reports whether a list has a rule for the connections from src to a port of dst.
func HasRule(rules []control.Move, src, dst string, dstPort uint16) bool {
	return slices.ContainsFunc(rules, isRuleFor(src, dst, dstPort))
}

// IsRemoval reports whether a request names no switches, which asks for its rule to be removed.
func IsRemoval(request control.Move) bool {
	return request.Via == nil && request.ReverseVia == nil
}

// WithRequest returns a copy of a list in which a request has added, replaced or removed its rule.
// The copy is never nil, so that JSON shows it as a list.
func WithRequest(rules []control.Move, request control.Move) []control.Move {
	updated := append([]control.Move{}, rules...)
	updated = slices.DeleteFunc(updated, isRuleFor(request.Src, request.Dst, request.DstPort))
	if IsRemoval(request) {
		return updated
	}
	return append(updated, request)
}

func isRuleFor(src, dst string, dstPort uint16) func(control.Move) bool {
	return func(rule control.Move) bool {
		return rule.Src == src && rule.Dst == dst && rule.DstPort == dstPort
	}
}
