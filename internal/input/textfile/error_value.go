package textfile

import (
	"regexp"
	"strings"
)

var (
	// knownErrorValue matches the error values of spreadsheets in English, and those of other languages that do not end
	// in ! or ?. LibreOffice also has numbered ones, such as Err:502.
	knownErrorValue = regexp.MustCompile(`^(#(DIV/0|REF|VALUE|NUM|NULL|SPILL|CALC|ERROR)!|#NAME\?|#\p{Lu}/\p{Lu}|` +
		`#(NV|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA)|(Err|Fehler) ?:\d{3})$`)
	// likelyErrorValue matches the form of the others, such as #¡VALOR! and #ИМЯ?, and the row of # that stands for a
	// number too wide for its column.
	likelyErrorValue = regexp.MustCompile(`^#(#+|[¡¿]?\p{Lu}[\p{Lu}\d/_. ]*[!?])$`)
)

// IsErrorValue reports whether a cell is what a spreadsheet shows when it has no value to show, such as #DIV/0!.
func IsErrorValue(cell string) bool {
	if !strings.HasPrefix(cell, "#") && !strings.Contains(cell, ":") {
		return false // This spares nearly every cell the regular expressions.
	}
	return knownErrorValue.MatchString(cell) || likelyErrorValue.MatchString(cell)
}

// BeginsWithErrorValue tells a row whose first cell is an error value from a comment. Comments such as ##### and #TODO!
// look like error values, but have no row of cells after them.
func BeginsWithErrorValue(cells []string) bool {
	const minFilledCells = 3
	filled := 0
	for _, cell := range cells {
		if cell != "" {
			filled++
		}
	}
	return knownErrorValue.MatchString(cells[0]) || filled >= minFilledCells && IsErrorValue(cells[0])
}
