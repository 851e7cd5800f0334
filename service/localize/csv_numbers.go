package localize

import (
	"fmt"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

// numberColumns are the columns that may hold fractions, in the order of numberFields.
var numberColumns = [...]string{"time", "sent", "lost", "needless", "excused", "queued_probes"}

// These are positions in numberColumns.
const (
	timeColumn = 0
	sentColumn = 1
)

func (c *Count) numberFields() [len(numberColumns)]*float64 {
	return [...]*float64{&c.Time, &c.Sent, &c.Lost, &c.Needless, &c.Excused, &c.Queued}
}

// A notation is what a file's numbers show about its decimal mark. Only the whole file tells whether 4.200 is 4200.
type notation struct {
	// point and comma are the first numbers that show that mark to be decimal.
	point, comma writtenNumber
	// dependent is the first number whose reading depends on the decimal mark.
	dependent writtenNumber
	// doubtful is the first ambiguous number that is not safe to read as a fraction if no number shows the mark.
	doubtful writtenNumber
}

// A writtenNumber is a number as it was written. Its line is 0 if there is none.
type writtenNumber struct {
	line         int32
	column, text string
}

func (s *writtenNumber) exists() bool { return s.line != 0 }

func (s *writtenNumber) keepFirst(other writtenNumber) {
	if !s.exists() {
		*s = other
	}
}

// readNumber parses a cell of the newest row for one of numberColumns. It reads an ambiguous number as a fraction, and
// marks it for resolveAmbiguousNumbers.
func (r *csvReader) readNumber(c *Count, column int, cell string) error {
	number, err := textfile.ParseNumber(cell)
	if err != nil {
		return err
	}
	if number.Value > maxNumber {
		return input.Errorf("%.80s is above the limit of %g: lower it", cell, maxNumber)
	}
	*c.numberFields()[column] = number.Value

	origin := &r.origins[len(r.origins)-1]
	this := writtenNumber{line: origin.line, column: numberColumns[column], text: cell}
	switch {
	case number.DecimalMark == '.':
		r.notation.point.keepFirst(this)
	case number.DecimalMark == ',':
		r.notation.comma.keepFirst(this)
	case number.AmbiguousMark == '.':
		origin.ambiguousPoints |= 1 << column
	case number.AmbiguousMark == ',':
		origin.ambiguousCommas |= 1 << column
	}
	if number.IsGrouped || number.AmbiguousMark != 0 {
		r.notation.dependent.keepFirst(this)
	}
	if number.AmbiguousMark != 0 && !r.isLikelyFraction(column, cell) {
		r.notation.doubtful.keepFirst(this)
	}
	return nil
}

// isLikelyFraction reports whether an ambiguous number is a fraction, unless another number shows otherwise. Times are
// often given to the millisecond. Commas between cells go with decimal points, but a fraction seldom ends in a zero.
func (r *csvReader) isLikelyFraction(column int, cell string) bool {
	if !strings.Contains(cell, ".") {
		return false
	}
	return column == timeColumn || r.separator == ',' && !strings.HasSuffix(cell, "0")
}

// resolveAmbiguousNumbers corrects the numbers whose mark has turned out to stand for thousands. It returns an error if
// the file does not show what a mark stands for.
func (r *csvReader) resolveAmbiguousNumbers() error {
	n := &r.notation
	switch {
	case !n.dependent.exists():
		return nil
	case n.point.exists() && n.comma.exists():
		return r.errorAt(n.dependent.line, "column %q: %q is ambiguous, because %q in line %d goes with a decimal "+
			"point and %q in line %d with a decimal comma: write all numbers one way, without thousands separators",
			n.dependent.column, n.dependent.text, n.point.text, n.point.line, n.comma.text, n.comma.line)
	case !n.point.exists() && !n.comma.exists() && n.doubtful.exists():
		return r.errorAt(n.doubtful.line, "column %q: %s", n.doubtful.column, describeAmbiguity(n.doubtful.text))
	}

	for i, origin := range r.origins {
		inThousands := origin.ambiguousCommas
		if n.comma.exists() {
			inThousands = origin.ambiguousPoints
		}
		for column, field := range r.counts[i].numberFields() {
			if inThousands&(1<<column) != 0 {
				*field = textfile.AsThousands(*field)
			}
		}
	}
	return nil
}

// describeAmbiguity gives both readings of a number like 4.200, and a spelling of each that leaves no doubt.
func describeAmbiguity(text string) string {
	whole := strings.NewReplacer(".", "", ",", "").Replace(text)
	return fmt.Sprintf("%q is ambiguous, as it may be %s or a fraction: save the file without thousands separators, "+
		"or write %s0 if it is a fraction", text, whole, text)
}
