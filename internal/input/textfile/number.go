package textfile

import (
	"math"
	"strconv"
	"strings"
	"unicode/utf8"

	"volur/internal/input/units"
)

// groupMarks holds the characters that may stand between groups of digits. The spaces are the plain, the no-break, the
// thin and the narrow no-break one.
const groupMarks = ".,'’ \u00a0\u2009\u202f"

// A Number is a cell's number, with what its spelling shows about the notation of its file.
type Number struct {
	// Value takes an ambiguous mark as decimal. AsThousands gives the other reading.
	Value float64
	// AmbiguousMark is the point or comma of a number like 4.200, which may be decimal or mark thousands. Otherwise it
	// is 0.
	AmbiguousMark byte
	// DecimalMark is the point or comma that the spelling shows to be decimal, or 0. Both 0,5 and 1.234.567 show a
	// decimal comma.
	DecimalMark byte
	// IsGrouped says that points or commas were taken to mark thousands.
	IsGrouped bool
}

// AsThousands returns what an ambiguous Number's Value is if its mark stands for thousands.
func AsThousands(value float64) float64 { return math.Round(1000 * value) }

// ParseNumber parses a number that is not negative. It may have a decimal point or comma, and its digits may be grouped
// by points, commas, spaces or apostrophes.
func ParseNumber(cell string) (Number, error) {
	cell = strings.TrimPrefix(cell, "+")
	if isDigits(cell) { // Most cells are like this, and a file may have millions.
		value, err := parseUngrouped(cell)
		return Number{Value: value}, err
	}
	if mark := ambiguousMark(cell); mark != 0 {
		value, err := parseUngrouped(strings.Replace(cell, ",", ".", 1))
		return Number{Value: value, AmbiguousMark: mark}, err
	}

	var n Number
	digits, groupMark, rest := cutGroups(cell)
	if i := strings.IndexAny(rest, ".,"); i >= 0 {
		n.DecimalMark = rest[i]
	}
	switch groupMark {
	case '.':
		n.DecimalMark = ','
		n.IsGrouped = true
	case ',':
		n.DecimalMark = '.'
		n.IsGrouped = true
	}

	var err error
	n.Value, err = parseUngrouped(digits + rest)
	return n, err
}

func parseUngrouped(text string) (float64, error) {
	// This is many times as fast as units.ParseNumber, whose errors say what is wrong.
	value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err == nil && value >= 0 { // This is false for NaN.
		return value, nil
	}
	return units.ParseNumber("number", text)
}

// ambiguousMark returns the point or comma of a number like 4.200, and 0 for any other text.
func ambiguousMark(cell string) byte {
	i := len(cell) - len(".200")
	if i > 0 && (cell[i] == '.' || cell[i] == ',') && isFirstGroup(cell[:i]) && isDigits(cell[i+1:]) {
		return cell[i]
	}
	return 0
}

// cutGroups splits a number like 1,234.5 into its grouped digits, the mark between the groups, and the decimal part.
// Any other text is returned whole as rest.
func cutGroups(cell string) (digits string, mark rune, rest string) {
	afterFirst := strings.TrimLeftFunc(cell, isDigit)
	digits = cell[:len(cell)-len(afterFirst)]
	mark, _ = utf8.DecodeRuneInString(afterFirst)
	if !strings.ContainsRune(groupMarks, mark) || !isFirstGroup(digits) {
		return "", 0, cell
	}

	rest = afterFirst
	lastLength := 0
	for strings.HasPrefix(rest, string(mark)) {
		group := rest[len(string(mark)):]
		rest = strings.TrimLeftFunc(group, isDigit)
		lastLength = len(group) - len(rest)
		if lastLength != 2 && lastLength != 3 { // India groups in twos, as in 12,34,567.
			return "", 0, cell
		}
		digits += group[:lastLength]
	}

	isDecimalPart := rest == "" || (rest[0] == '.' || rest[0] == ',') && isDigits(rest[1:])
	if lastLength != 3 || !isDecimalPart {
		return "", 0, cell
	}
	return digits, mark, rest
}

func isFirstGroup(text string) bool {
	return text != "" && len(text) <= 3 && text[0] != '0' && isDigits(text)
}

func isDigits(text string) bool {
	for _, r := range text {
		if !isDigit(r) {
			return false
		}
	}
	return true
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }
