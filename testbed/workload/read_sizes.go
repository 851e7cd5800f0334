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

// Unit is what a file counts sizes in.
type Unit string

// The units. Without one, two columns are in bytes and ns-2's three in packets.
const (
	Bytes   Unit = "bytes"
	Packets Unit = "packets"
)

const (
	packetBytes = 1460
	mostLines   = 1_000_000
	largestFlow = 1e12
	// A median below smallestMedian more likely counts packets than bytes.
	smallestMedian = 100
)

// ParseUnit reads a Unit.
func ParseUnit(text string) (Unit, error) { return input.OneOf("unit", text, Bytes, Packets) }

// BuiltIn returns the distribution of that name, or nil.
func BuiltIn(name string) Sizes {
	return builtIn[strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(name))]
}

// Load returns the built-in distribution that spec names, or else reads the file that it names.
func Load(spec string, unit Unit) (sizes Sizes, warnings []string, err error) {
	sizes = BuiltIn(spec)
	if sizes != nil && unit == Packets {
		return nil, nil, input.Errorf("%s is built in, and in bytes: leave the unit out", spec)
	} else if sizes != nil {
		return sizes, nil, nil
	}
	file, err := os.Open(spec)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, input.Errorf("%q is no file and no built-in workload: give a path or one of %s", spec, strings.Join(BuiltInNames, ", "))
	} else if err != nil {
		return nil, nil, input.Errorf("cannot read the sizes: %w", err)
	}
	defer file.Close()
	return Read(spec, file, unit)
}

// A table is a file's rows as they stand.
type table struct {
	points  Sizes
	last    textfile.Line
	columns int
	// statedMean is what some files have alone on their first line.
	statedMean                   float64
	percent, hasPoint, hasCommas bool
}

// Read reads a cumulative distribution: a size and a share on each line, or ns-2's size, constant and share.
func Read(name string, r io.Reader, unit Unit) (sizes Sizes, warnings []string, err error) {
	var t table
	for line, err := range textfile.Lines(name, r, mostLines) {
		if err == nil {
			err = t.add(line)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	if len(t.points) == 0 {
		return nil, nil, input.Errorf("%s has no sizes: give each line a size and the share of flows up to it, like \"10000 0.15\"", name)
	}
	if err := t.normalise(); err != nil {
		return nil, nil, err
	}
	if mean := t.points.Mean(); t.statedMean > 0 && math.Abs(mean/t.statedMean-1) > 0.1 {
		warnings = append(warnings, fmt.Sprintf("%s states a mean of %.6g and its rows give %.6g: the rows are used", name, t.statedMean, mean))
	}
	if median := t.points.Quantile(0.5); unit == "" && t.columns == 2 && median < smallestMedian {
		warnings = append(warnings, fmt.Sprintf("half the flows of %s have at most %.3g bytes: if it counts packets, give that as the unit", name, median))
	}
	if unit == Packets || unit == "" && t.columns == 3 {
		for i := range t.points {
			t.points[i].Bytes *= packetBytes
		}
	}
	return t.points, warnings, nil
}

// cellsOf takes a comma for a decimal one wherever something else separates the cells.
func cellsOf(line textfile.Line) (cells []string) {
	line.Text, _, _ = strings.Cut(line.Text, "#")
	words := strings.Fields(strings.Replace(strings.Join(strings.Fields(line.Text), " "), " %", "%", 1))
	switch {
	case strings.Contains(line.Text, ";"):
		cells = line.Cells(';')
	case len(words) == 1 || slices.ContainsFunc(words, func(word string) bool { return strings.Trim(word, ",") != word }):
		cells = line.Cells(',')
	default:
		line.Text = strings.Join(words, " ")
		cells = line.Cells(' ')
	}
	return slices.DeleteFunc(cells, func(cell string) bool { return cell == "" })
}

func isTitle(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool {
		return strings.ContainsFunc(cell, func(r rune) bool { return unicode.IsLetter(r) && r != 'e' && r != 'E' })
	}) && !strings.ContainsAny(cells[0][:1], "0123456789")
}

func (t *table) add(line textfile.Line) error {
	cells := cellsOf(line)
	if len(cells) == 0 || len(t.points) == 0 && isTitle(cells) {
		return nil
	}
	values := make([]float64, len(cells))
	for i, cell := range cells {
		cell, percent := strings.CutSuffix(cell, "%")
		value, err := units.ParseNumber("number", cell)
		if err != nil {
			return line.Errorf("%w", err)
		}
		values[i], t.percent = value, t.percent || percent
		t.hasPoint = t.hasPoint || strings.Contains(cell, ".")
		t.hasCommas = t.hasCommas || strings.Contains(cell, ",")
	}
	point := Point{values[0], values[len(values)-1]}
	switch {
	case t.hasPoint && t.hasCommas:
		return line.Errorf("numbers have both points and commas, so one marks thousands: leave that out")
	case len(values) == 1 && len(t.points) == 0 && t.statedMean == 0:
		t.statedMean = values[0]
		return nil
	case len(values) < 2 || len(values) > 3 || len(values) != cmp.Or(t.columns, len(values)):
		return line.Errorf("expected %d numbers and found %d: give a size and the share of flows up to it", cmp.Or(t.columns, 2), len(values))
	case point.Bytes > largestFlow:
		return line.Errorf("the size %g is above the limit of %g: lower it", point.Bytes, largestFlow)
	case len(t.points) > 0 && (point.Bytes < t.points[len(t.points)-1].Bytes || point.Share < t.points[len(t.points)-1].Share):
		return line.Errorf("the size or the share is below that of line %d: sort the rows, and make the shares cumulative", t.last.Number)
	}
	t.points = append(t.points, point)
	t.last = line
	t.columns = len(values)
	return nil
}

// normalise has the shares end at exactly 1.
func (t *table) normalise() error {
	const rounding = 1e-3
	end := t.points[len(t.points)-1].Share
	if math.Abs(end/100-1) > rounding && (t.percent || math.Abs(end-1) > rounding) {
		return t.last.Errorf("the shares end at %g: they must rise to 1 or to 100%%, in the last column", end)
	}
	for i := range t.points {
		t.points[i].Share /= end
	}
	if t.points.Mean() < 1e-3 {
		return t.last.Errorf("the flows are all but empty: give sizes above 0")
	}
	return nil
}
