package textfile

import (
	"strconv"
	"strings"
)

func looksLikeFormula(cell string) bool {
	if strings.IndexAny(strings.TrimLeft(cell, "'"), "=+-@\t\r") != 0 {
		return false
	}
	_, notNumber := strconv.ParseFloat(cell, 64)
	return notNumber != nil
}

// Escape puts an apostrophe before a name that a spreadsheet would run as a formula.
func Escape(cell string) string {
	if looksLikeFormula(cell) {
		return "'" + cell
	}
	return cell
}

// Unescape undoes that.
func Unescape(cell string) string {
	if rest, isMarked := strings.CutPrefix(cell, "'"); isMarked && looksLikeFormula(rest) {
		return rest
	}
	return cell
}
