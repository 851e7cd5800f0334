package textfile

import (
	"strconv"
	"strings"
)

// Escape puts an apostrophe before a cell that a spreadsheet would run as a formula.
func Escape(cell string) string {
	if looksLikeFormula(cell) {
		return "'" + cell
	}
	return cell
}

// Unescape is the inverse of Escape.
func Unescape(cell string) string {
	if rest, isEscaped := strings.CutPrefix(cell, "'"); isEscaped && looksLikeFormula(rest) {
		return rest
	}
	return cell
}

// looksLikeFormula reports whether a cell begins like a formula, after any apostrophes, and is not a number.
func looksLikeFormula(cell string) bool {
	if strings.IndexAny(strings.TrimLeft(cell, "'"), "=+-@\t\r") != 0 {
		return false
	}
	_, err := strconv.ParseFloat(cell, 64)
	return err != nil
}
