package workload

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"unicode"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/internal/input/units"
)

// Unit is the unit of the sizes in a file. If it is "", a file with two columns is in bytes, and a file
// with ns-2's three columns is in packets.
type Unit string

const (
	unitBytes   Unit = "bytes"
	unitPackets Unit = "packets"
)

const (
	bytesPerPacket = 1460
	maxLines       = 1_000_000
	maxFlowSize    = 1e12
	// A file whose median is below minLikelyMedian more likely counts packets than bytes.
	minLikelyMedian = 100
)

// ParseUnit reads "bytes" or "packets".
func ParseUnit(text string) (Unit, error) { return input.OneOf("unit", text, unitBytes, unitPackets) }

// LoadSizes returns the built-in distribution that spec names, or else reads the file that it names.
func LoadSizes(spec string, unit Unit) (sizes Sizes, warnings []string, err error) {
	if sizes := BuiltIn(spec); sizes != nil {
		if unit == unitPackets {
			return nil, nil, input.Errorf("%s is built in, and its sizes are in bytes: leave the unit out", spec)
		}
		return sizes, nil, nil
	}

	file, err := os.Open(spec)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, input.Errorf("%q is neither a file nor a built-in workload: give a path or one of %s",
			spec, strings.Join(BuiltInNames, ", "))
	}
	if err != nil {
		return nil, nil, input.Errorf("cannot read the sizes: %w", err)
	}
	defer file.Close()
	return readSizes(spec, file, unit)
}

// readSizes reads a cumulative distribution. Each line has a size and a share, or in ns-2's format a size,
// a constant and a share. Messages call the file name.
func readSizes(name string, r io.Reader, unit Unit) (sizes Sizes, warnings []string, err error) {
	var p sizesParser
	for line, err := range textfile.Lines(name, r, maxLines) {
		if err != nil {
			return nil, nil, err
		}
		if err := p.addLine(line); err != nil {
			return nil, nil, err
		}
	}
	if len(p.sizes) == 0 {
		return nil, nil, input.Errorf(
			`%s has no sizes: give each line a size and the share of flows up to it, such as "10000 0.15"`, name)
	}
	if err := p.normalise(); err != nil {
		return nil, nil, err
	}

	warnings = p.warnings(name, unit)
	if unit == unitPackets || (unit == "" && p.columns == 3) {
		for i := range p.sizes {
			p.sizes[i].Bytes *= bytesPerPacket
		}
	}
	return p.sizes, warnings, nil
}

// A sizesParser collects the rows of a file of sizes, in the file's own units.
type sizesParser struct {
	sizes   Sizes
	lastRow textfile.Line // the line of the last point in sizes
	columns int           // 0 until the first row
	// statedMean is the number that some files have alone on their first line.
	statedMean float64

	// These record which characters the numbers have had so far.
	sawPercent bool
	sawPoint   bool
	sawComma   bool
}

func (p *sizesParser) addLine(line textfile.Line) error {
	cells := splitCells(line)
	isBeforeFirstRow := len(p.sizes) == 0
	if len(cells) == 0 || (isBeforeFirstRow && isTitle(cells)) {
		return nil
	}
	values, err := p.parseNumbers(line, cells)
	if err != nil {
		return err
	}
	if len(values) == 1 && isBeforeFirstRow && p.statedMean == 0 {
		p.statedMean = values[0]
		return nil
	}
	return p.addRow(line, values)
}

func (p *sizesParser) parseNumbers(line textfile.Line, cells []string) ([]float64, error) {
	values := make([]float64, len(cells))
	for i, cell := range cells {
		number, isPercent := strings.CutSuffix(cell, "%")
		value, err := units.ParseNumber("number", number)
		if err != nil {
			return nil, line.Errorf("%w", err)
		}
		values[i] = value
		p.sawPercent = p.sawPercent || isPercent
		p.sawPoint = p.sawPoint || strings.Contains(number, ".")
		p.sawComma = p.sawComma || strings.Contains(number, ",")
	}
	if p.sawPoint && p.sawComma {
		return nil, line.Errorf("the numbers have both points and commas, so one of them separates thousands: " +
			"write the numbers without it")
	}
	return values, nil
}

func (p *sizesParser) addRow(line textfile.Line, values []float64) error {
	columns := len(values)
	if columns < 2 || columns > 3 || (p.columns != 0 && columns != p.columns) {
		return line.Errorf("expected %d numbers and found %d: give a size and the share of flows up to it",
			cmp.Or(p.columns, 2), columns)
	}
	point := CDFPoint{Bytes: values[0], Share: values[columns-1]}
	if point.Bytes > maxFlowSize {
		return line.Errorf("the size %g is above the limit of %g: lower it", point.Bytes, maxFlowSize)
	}
	if len(p.sizes) > 0 {
		previous := p.sizes[len(p.sizes)-1]
		if point.Bytes < previous.Bytes || point.Share < previous.Share {
			return line.Errorf("the size or the share is below that of line %d: "+
				"sort the rows, and make the shares cumulative", p.lastRow.Number)
		}
	}

	p.sizes = append(p.sizes, point)
	p.lastRow = line
	p.columns = columns
	return nil
}

// normalise scales the shares, which may be fractions or percentages, so that they end at exactly 1.
func (p *sizesParser) normalise() error {
	const tolerance = 1e-3
	total := p.sizes[len(p.sizes)-1].Share
	endsAt100 := math.Abs(total/100-1) <= tolerance
	endsAt1 := math.Abs(total-1) <= tolerance && !p.sawPercent
	if !endsAt100 && !endsAt1 {
		return p.lastRow.Errorf("the shares end at %g: they must rise to 1 or to 100%%, in the last column", total)
	}

	for i := range p.sizes {
		p.sizes[i].Share /= total
	}
	if p.sizes.Mean() < 1e-3 {
		return p.lastRow.Errorf("the flows are almost empty: give sizes above 0")
	}
	return nil
}

// warnings lists the signs that the file does not mean what it was read as.
func (p *sizesParser) warnings(name string, unit Unit) (warnings []string) {
	if mean := p.sizes.Mean(); p.statedMean > 0 && math.Abs(mean/p.statedMean-1) > 0.1 {
		warnings = append(warnings, fmt.Sprintf(
			"%s states a mean of %.6g, but its rows give %.6g: the rows are used", name, p.statedMean, mean))
	}
	if median := p.sizes.Quantile(0.5); unit == "" && p.columns == 2 && median < minLikelyMedian {
		warnings = append(warnings, fmt.Sprintf(
			"half the flows of %s have at most %.3g bytes: if it counts packets, give that as the unit", name, median))
	}
	return warnings
}

// splitCells returns the cells of a line, without any comment. Semicolons, commas or spaces may separate
// them. If semicolons or spaces do, a comma inside a cell is a decimal comma.
func splitCells(line textfile.Line) []string {
	line.Text, _, _ = strings.Cut(line.Text, "#")
	singleSpaced := strings.Join(strings.Fields(line.Text), " ")
	words := strings.Fields(strings.Replace(singleSpaced, " %", "%", 1))
	startsOrEndsWithComma := func(word string) bool { return strings.Trim(word, ",") != word }

	var cells []string
	switch {
	case strings.Contains(line.Text, ";"):
		cells = line.Cells(';')
	case len(words) == 1 || slices.ContainsFunc(words, startsOrEndsWithComma):
		cells = line.Cells(',')
	default:
		line.Text = strings.Join(words, " ")
		cells = line.Cells(' ')
	}
	return slices.DeleteFunc(cells, func(cell string) bool { return cell == "" })
}

// isTitle reports whether a line is a title or names the columns: it has letters, and starts with no digit.
// The letter e does not count, because it may be a number's exponent.
func isTitle(cells []string) bool {
	isLetter := func(r rune) bool { return unicode.IsLetter(r) && r != 'e' && r != 'E' }
	hasLetters := strings.ContainsFunc(strings.Join(cells, " "), isLetter)
	startsWithDigit := strings.ContainsAny(cells[0][:1], "0123456789")
	return hasLetters && !startsWithDigit
}
