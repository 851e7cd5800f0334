package reading

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"time"
)

// A document is a JSON value in a command's output.
type document struct {
	// at is when its last line arrived.
	at   time.Duration
	text json.RawMessage
}

// documents returns the JSON values that have lines to themselves. It skips other lines, such as warnings.
func (o Output) documents() []document {
	var joined strings.Builder
	// ends has the offset of each line's newline.
	ends := make([]int, len(o.Lines))
	for i, line := range o.Lines {
		joined.WriteString(line.Text)
		ends[i] = joined.Len()
		joined.WriteByte('\n')
	}
	text := joined.String()

	var documents []document
	for offset := 0; offset < len(text); {
		var value json.RawMessage
		decoder := json.NewDecoder(strings.NewReader(text[offset:]))
		err := decoder.Decode(&value)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			// The line with the error may be the start of a value, which follows one that was cut short.
			first, _ := slices.BinarySearch(ends, offset)
			bad, _ := slices.BinarySearch(ends, offset+int(syntax.Offset)-1)
			offset = ends[max(first, bad-1)] + 1
			continue
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			break
		}
		offset += int(decoder.InputOffset())
		last, _ := slices.BinarySearch(ends, offset)
		rest := strings.TrimLeft(text[offset:ends[last]], " \t\r")
		// Some programs print one object straight after another.
		if strings.HasPrefix(rest, "{") && value[0] == '{' {
			documents = append(documents, document{at: o.Lines[last].At, text: value})
			continue
		}
		if strings.TrimSpace(rest) == "" {
			documents = append(documents, document{at: o.Lines[last].At, text: value})
		}
		offset = ends[last] + 1
	}
	return documents
}
