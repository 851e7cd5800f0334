// Package textfile reads text files and tables in the forms in which editors and spreadsheets save them.
package textfile

import (
	"bufio"
	"errors"
	"io"
	"iter"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"volur/internal/input"
)

const maxLineLength = 1 << 20

// A Line is a line of a file that is not blank.
type Line struct {
	file string
	// Number counts from 1, and includes blank lines.
	Number int
	// Text has no space at either end.
	Text string
	// LeadingTabs counts the tabs that stood before Text. Where tabs separate cells, each ends an empty one.
	LeadingTabs int
}

// Errorf returns a bad-input error that begins with the file and the number of the line.
func (l Line) Errorf(format string, args ...any) error {
	return input.Errorf("%s:%d: "+format, append([]any{l.file, l.Number}, args...)...)
}

// Decoded returns a reader that gives r as UTF-8. The text in r is UTF-8, or UTF-16 with a byte-order mark.
func Decoded(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}

// Lines yields the lines of r, converted as by Decoded, and skips those that are blank or hold only empty cells.
// It stops after an error, and having more than maxLines is one. Errors use file as the name of r.
func Lines(file string, r io.Reader, maxLines int) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		scanner := bufio.NewScanner(Decoded(r))
		scanner.Buffer(nil, maxLineLength)
		scanner.Split(splitLines)

		line := Line{file: file, Number: 1}
		for ; scanner.Scan(); line.Number++ {
			text := scanner.Text()
			line.Text = strings.TrimSpace(text)
			line.LeadingTabs = len(text) - len(strings.TrimLeft(text, "\t"))
			if err := line.check(maxLines); err != nil {
				yield(line, err)
				return
			}
			isBlank := strings.Trim(line.Text, ",;\t\" ") == ""
			if !isBlank && !yield(line, nil) {
				return
			}
		}

		switch err := scanner.Err(); {
		case errors.Is(err, bufio.ErrTooLong):
			const limitKiB = maxLineLength >> 10
			yield(line, line.Errorf("the line is longer than the limit of %d KiB: is this the right file?", limitKiB))
		case err != nil:
			yield(line, input.Errorf("cannot read %s: %w", file, err))
		}
	}
}

func (l Line) check(maxLines int) error {
	switch {
	case strings.ContainsRune(l.Text, 0):
		return l.Errorf("this is not text that can be read: save it as UTF-8")
	case l.Number > maxLines:
		return l.Errorf("the file has more than the limit of %d lines: shorten it", maxLines)
	}
	return nil
}

// splitLines is a bufio.SplitFunc that ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	for i, b := range data {
		isLoneCR := b == '\r' && i+1 < len(data) && data[i+1] != '\n'
		if b == '\n' || isLoneCR {
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// Cells splits the line at each separator outside double quotes. It trims and unquotes each cell.
func (l Line) Cells(separator byte) []string {
	cells := make([]string, 0, 12)
	start := 0
	quoted := false
	for i := range len(l.Text) {
		switch {
		case l.Text[i] == '"':
			quoted = !quoted
		case l.Text[i] == separator && !quoted:
			cells = append(cells, unquote(l.Text[start:i]))
			start = i + 1
		}
	}
	return append(cells, unquote(l.Text[start:]))
}

// unquote trims a cell and removes the double quotes around it, within which "" stands for one quote.
func unquote(cell string) string {
	cell = strings.TrimSpace(cell)
	if len(cell) < 2 || cell[0] != '"' || cell[len(cell)-1] != '"' {
		return cell
	}
	return strings.TrimSpace(strings.ReplaceAll(cell[1:len(cell)-1], `""`, `"`))
}
