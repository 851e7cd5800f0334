// Package textfile reads tables as people and spreadsheets save them.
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

const longestLine = 1 << 20

// Line is one that is not blank, without the space around it.
type Line struct {
	file   string
	Number int
	Text   string
}

// Errorf returns a bad-input error at the line.
func (l Line) Errorf(format string, args ...any) error {
	return input.Errorf("%s:%d: "+format, append([]any{l.file, l.Number}, args...)...)
}

// Decoded returns as UTF-8 what is in that, or in UTF-16 with a byte-order mark.
func Decoded(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(transform.Nop))
}

// Lines yields the lines of such text. It stops after an error.
func Lines(file string, r io.Reader, most int) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		scanner := bufio.NewScanner(Decoded(r))
		scanner.Buffer(nil, longestLine)
		scanner.Split(splitLines)
		line := Line{file: file, Number: 1}
		for ; scanner.Scan(); line.Number++ {
			line.Text = strings.TrimSpace(scanner.Text())
			switch {
			case strings.ContainsRune(line.Text, 0):
				yield(line, line.Errorf("this is not text that can be read: save it as UTF-8"))
				return
			case line.Number > most:
				yield(line, line.Errorf("the file has more than the limit of %d lines: shorten it", most))
				return
			case strings.Trim(line.Text, ",;\t\" ") != "" && !yield(line, nil):
				return
			}
		}
		if err := scanner.Err(); errors.Is(err, bufio.ErrTooLong) {
			yield(line, line.Errorf("the line is longer than the limit of %d KiB: is this the right file?", longestLine>>10))
		} else if err != nil {
			yield(line, input.Errorf("cannot read %s: %w", file, err))
		}
	}
}

// splitLines ends a line at LF, CRLF or a lone CR.
func splitLines(data []byte, atEOF bool) (advance int, token []byte, err error) {
	for i, b := range data {
		switch {
		case b == '\n':
			return i + 1, data[:i], nil
		case b == '\r' && i+1 < len(data) && data[i+1] != '\n':
			return i + 1, data[:i], nil
		}
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// Cells splits the line at a separator, but not within double quotes, and trims each cell.
func (l Line) Cells(separator byte) []string {
	cells := make([]string, 0, 12)
	start := 0
	quoted := false
	for i := 0; i <= len(l.Text); i++ {
		if i < len(l.Text) && l.Text[i] == '"' {
			quoted = !quoted
		} else if i == len(l.Text) || l.Text[i] == separator && !quoted {
			cells = append(cells, unquote(strings.TrimSpace(l.Text[start:i])))
			start = i + 1
		}
	}
	return cells
}

func unquote(cell string) string {
	if len(cell) < 2 || cell[0] != '"' || cell[len(cell)-1] != '"' {
		return cell
	}
	return strings.TrimSpace(strings.ReplaceAll(cell[1:len(cell)-1], `""`, `"`))
}
