package localize

import (
	"encoding/csv"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/internal/input/units"
	"volur/topo/graph"
)

const (
	recordVersion = "1"
	mostLines     = 5_000_000
	mostHops      = 255
	largestNumber = 1e15
)

var (
	columns         = []string{"time", "source", "src", "dst", "path", "reverse_path", "sent", "lost", "needless", "excused"}
	requiredColumns = []string{"src", "dst", "path", "sent", "lost"}
	versionLine     = regexp.MustCompile(`(?i)^"?#\s*volur path counts\W*version\W*(\w+)`)
)

// WriteCounts writes what ReadCounts reads.
func WriteCounts(w io.Writer, counts []Count) error {
	if _, err := fmt.Fprintf(w, "# volur path counts version %s\n", recordVersion); err != nil {
		return err
	}
	out := csv.NewWriter(w)
	_ = out.Write(columns) // Error reports it
	number := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }
	for _, c := range counts {
		_ = out.Write([]string{
			number(c.Time), string(c.Source), textfile.Escape(c.Src), textfile.Escape(c.Dst), textfile.Escape(c.Path), textfile.Escape(c.ReversePath),
			number(c.Sent), number(c.Lost), number(c.Needless), number(c.Excused),
		})
	}
	out.Flush()
	return out.Error()
}

type recordReader struct {
	separator byte
	// names is the column of each cell, once the header has been read.
	names []string
}

// ReadCounts reads recorded counts: CSV with a header. A file that states no version is of the first.
func ReadCounts(name string, r io.Reader) ([]Count, error) {
	var reader recordReader
	counts := []Count{}
	for line, err := range textfile.Lines(name, r, mostLines) {
		switch {
		case err != nil:
			return nil, err
		case strings.HasPrefix(strings.TrimPrefix(line.Text, `"`), "#"):
			if version := versionLine.FindStringSubmatch(line.Text); version != nil && version[1] != recordVersion {
				err = input.Errorf("format version %q is not known: this volur reads version %s", version[1], recordVersion)
			}
		case reader.names == nil:
			err = reader.readHeader(line)
		default:
			counts = append(counts, Count{Source: TCP})
			err = reader.readRow(line, &counts[len(counts)-1])
		}
		if err != nil {
			return nil, line.Errorf("%w", err)
		}
	}
	if reader.names == nil {
		return nil, input.Errorf("%s has no header: begin it with the line %q", name, strings.Join(requiredColumns, ","))
	}
	return counts, nil
}

// readHeader passes over a title, which is a line without a column that is needed, and over the user's own columns.
func (r *recordReader) readHeader(line textfile.Line) error {
	line.Text = strings.ToLower(line.Text)
	for _, separator := range []byte(",;\t") {
		names := line.Cells(separator)
		if !slices.ContainsFunc(names, func(name string) bool { return slices.Contains(requiredColumns, name) }) {
			continue
		}
		for i, name := range names {
			names[i] = strings.NewReplacer(" ", "_", "-", "_").Replace(name)
			if !slices.Contains(columns, names[i]) && input.Nearest(name, columns) != "" {
				return input.Unknown("column", name, columns)
			} else if slices.Contains(columns, names[i]) && slices.Contains(names[:i], names[i]) {
				return input.Errorf("column %q is given twice: remove one", name)
			}
		}
		for _, name := range requiredColumns {
			if !slices.Contains(names, name) {
				return input.Errorf("column %q is missing: add it", name)
			}
		}
		r.separator, r.names = separator, names
		break
	}
	return nil
}

func (r *recordReader) readRow(line textfile.Line, c *Count) (err error) {
	cells := line.Cells(r.separator)
	if len(cells) > len(r.names) && strings.Join(cells[len(r.names):], "") != "" {
		return input.Errorf("there are %d cells and %d columns: put each path in double quotes", len(cells), len(r.names))
	}
	for i, name := range r.names {
		if i < len(cells) && cells[i] != "" {
			err = c.set(name, textfile.Unescape(cells[i]))
		} else if slices.Contains(requiredColumns, name) {
			err = input.Errorf("%q is empty: fill it in", name)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case c.Source == Echo && c.ReversePath == "":
		return input.Errorf("an echo needs its reverse_path: add it")
	case c.Source != TCP && c.Lost > c.Sent:
		return input.Errorf("more probes are lost than sent: lower \"lost\"")
	}
	return nil
}

func (c *Count) set(column, cell string) (err error) {
	var number *float64
	switch column {
	case "source":
		c.Source, err = input.OneOf("source", cell, TCP, Probe, Echo)
	case "src":
		c.Src = cell
	case "dst":
		c.Dst = cell
	case "path":
		c.Path, err = parsePath(cell)
	case "reverse_path":
		c.ReversePath, err = parsePath(cell)
	case "time":
		number = &c.Time
	case "sent":
		number = &c.Sent
	case "lost":
		number = &c.Lost
	case "needless":
		number = &c.Needless
	case "excused":
		number = &c.Excused
	}
	if number == nil {
		return err
	}
	*number, err = strconv.ParseFloat(cell, 64)
	if err != nil || !(*number >= 0) {
		*number, err = units.ParseNumber("number", cell)
	}
	if err == nil && *number > largestNumber {
		err = input.Errorf("%s is above the limit of %g: lower it", cell, largestNumber)
	}
	return err
}

// parsePath checks switches that have commas between them, and drops the space around those.
func parsePath(text string) (string, error) {
	for strings.Contains(text, ", ") || strings.Contains(text, " ,") {
		text = strings.ReplaceAll(strings.ReplaceAll(text, ", ", ","), " ,", ",")
	}
	hops := 0
	for hop := range strings.SplitSeq(text, ",") {
		name, _, err := graph.CutParallel(hop)
		hops++
		if err != nil {
			return "", err
		} else if name == "" || hops > mostHops {
			return "", input.Errorf("%.80q is not a path: give 1 to %d switches, like \"tor1,agg1,tor2\"", text, mostHops)
		}
	}
	return text, nil
}
