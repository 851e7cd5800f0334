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

// docs/localisation.md describes the format of recorded counts.
const (
	formatVersion = "1"
	maxLines      = 5_000_000
	maxHops       = 255
	maxProbeBytes = 65535
	// separators holds the characters that may stand between cells. A spreadsheet may save any of them.
	separators = ",;\t"
)

var (
	// firstColumns are the columns that the format began with. A name that is close to one of them is a misspelling.
	firstColumns = []string{
		"time", "source", "src", "dst", "path", "reverse_path", "sent", "lost", "needless", "excused",
	}
	// A name that is close to a later column is no misspelling: an older file may have it as a column of the user's own.
	columns         = slices.Concat(firstColumns, []string{"ip_version", "probe_bytes", "queued_probes"})
	requiredColumns = []string{"src", "dst", "path", "sent", "lost"}
	// versionComment matches the comment that gives the format's version, also when a spreadsheet has quoted it.
	versionComment = regexp.MustCompile(`(?i)^"?#\s*volur path counts\W*version\W*(\w+)`)
)

// WriteCounts writes counts as CSV, in the format that ReadCounts reads.
func WriteCounts(w io.Writer, counts []Count) error {
	if _, err := fmt.Fprintf(w, "# volur path counts version %s\n", formatVersion); err != nil {
		return err
	}
	number := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

	out := csv.NewWriter(w)
	_ = out.Write(columns) // out.Error reports any failed write.
	for _, c := range counts {
		ipVersion := "4"
		if c.IPv6 {
			ipVersion = "6"
		}
		_ = out.Write([]string{
			number(c.Time),
			string(c.Source),
			textfile.Escape(c.Src),
			textfile.Escape(c.Dst),
			textfile.Escape(c.Path),
			textfile.Escape(c.ReversePath),
			number(c.Sent),
			number(c.Lost),
			number(c.Needless),
			number(c.Excused),
			ipVersion,
			strconv.Itoa(c.ProbeBytes),
			number(c.Queued),
		})
	}
	out.Flush()
	return out.Error()
}

// ReadCounts reads recorded counts, which are CSV with a header. Errors refer to the input by name. A file that states
// no format version is taken to be of version 1.
func ReadCounts(name string, r io.Reader) ([]Count, error) {
	var reader csvReader
	counts := []Count{}
	for line, err := range textfile.Lines(name, r, maxLines) {
		if err != nil {
			return nil, err
		}
		switch {
		case isComment(line.Text):
			err = checkVersion(line.Text)
		case reader.header == nil:
			err = reader.readHeader(line)
		default:
			counts = append(counts, Count{Source: TCP})
			err = reader.readRow(line, &counts[len(counts)-1])
		}
		if err != nil {
			return nil, line.Errorf("%w", err)
		}
	}

	if reader.header == nil {
		example := strings.Join(requiredColumns, ",")
		return nil, input.Errorf("%s has no header: begin it with the line %q", name, example)
	}
	return counts, nil
}

func isComment(line string) bool { return strings.HasPrefix(strings.TrimPrefix(line, `"`), "#") }

// checkVersion returns an error if a comment states a format version that this release cannot read.
func checkVersion(comment string) error {
	match := versionComment.FindStringSubmatch(comment)
	if match != nil && match[1] != formatVersion {
		return input.Errorf("format version %q is not known: this volur reads version %s", match[1], formatVersion)
	}
	return nil
}

// A csvReader holds what the header says about the rows that follow it.
type csvReader struct {
	separator byte
	// header holds the name of each column. It is nil until the header has been read.
	header []string
}

// readHeader takes a line as the header if it names any required column. Otherwise the line is a title, and is skipped.
func (r *csvReader) readHeader(line textfile.Line) error {
	line.Text = strings.ToLower(line.Text)
	isRequired := func(name string) bool { return slices.Contains(requiredColumns, name) }
	for _, separator := range []byte(separators) {
		if cells := line.Cells(separator); slices.ContainsFunc(cells, isRequired) {
			header, err := parseHeader(cells)
			r.separator = separator
			r.header = header
			return err
		}
	}
	return nil
}

// parseHeader returns the names of the columns, with underscores for spaces and hyphens. It allows columns of the
// user's own, unless their names look like misspellings of known ones.
func parseHeader(cells []string) (header []string, err error) {
	toUnderscores := strings.NewReplacer(" ", "_", "-", "_")
	for _, cell := range cells {
		name := toUnderscores.Replace(cell)
		isKnown := slices.Contains(columns, name)
		if !isKnown && input.Nearest(cell, firstColumns) != "" {
			return nil, input.Unknown("column", cell, columns)
		}
		if isKnown && slices.Contains(header, name) {
			return nil, input.Errorf("column %q is given twice: remove one", cell)
		}
		header = append(header, name)
	}

	for _, name := range requiredColumns {
		if !slices.Contains(header, name) {
			return nil, input.Errorf("column %q is missing: add it", name)
		}
	}
	return header, nil
}

// readRow fills in a count from a line after the header.
func (r *csvReader) readRow(line textfile.Line, c *Count) (err error) {
	cells := line.Cells(r.separator)
	if len(cells) > len(r.header) && strings.Join(cells[len(r.header):], "") != "" {
		return input.Errorf("there are %d cells and %d columns: put each path in double quotes",
			len(cells), len(r.header))
	}

	for i, column := range r.header {
		if i < len(cells) && cells[i] != "" {
			err = c.set(column, textfile.Unescape(cells[i]))
		} else if slices.Contains(requiredColumns, column) {
			err = input.Errorf("%q is empty: fill it in", column)
		}
		if err != nil {
			return err
		}
	}

	switch {
	case c.Source == Echo && c.ReversePath == "":
		return input.Errorf(`an echo needs its reverse_path: add it, such as "tor2,agg1,tor1"`)
	case c.Source != TCP && c.Lost > c.Sent:
		return input.Errorf(`more probes are lost than sent: lower "lost"`)
	}
	return nil
}

// set parses a cell into the field for its column. It ignores a column that it does not know.
func (c *Count) set(column, cell string) (err error) {
	switch column {
	case "time":
		c.Time, err = parseNumber(column, cell)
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
	case "sent":
		c.Sent, err = parseNumber(column, cell)
	case "lost":
		c.Lost, err = parseNumber(column, cell)
	case "needless":
		c.Needless, err = parseNumber(column, cell)
	case "excused":
		c.Excused, err = parseNumber(column, cell)
	case "ip_version":
		c.IPv6, err = parseIPVersion(cell)
	case "probe_bytes":
		c.ProbeBytes, err = units.ParseInt("probe_bytes", cell, 0, maxProbeBytes)
	case "queued_probes":
		c.Queued, err = parseNumber(column, cell)
	}
	return err
}

// parseIPVersion reads 4 or 6, also in forms such as v6, IPv6 and 6.0.
func parseIPVersion(cell string) (isIPv6 bool, err error) {
	version, err := parseNumber("ip_version", strings.TrimLeft(cell, "IPVipv "))
	if err != nil || (version != 4 && version != 6) {
		return false, input.Errorf(`column "ip_version": %.80q is not 4 or 6: correct it, or rename the column`, cell)
	}
	return version == 6, nil
}

// parseNumber reads a number from 0 to maxNumber. Errors name the column.
func parseNumber(column, cell string) (float64, error) {
	number, err := strconv.ParseFloat(cell, 64)
	isPlain := err == nil && number >= 0 // This is false for NaN.
	if !isPlain {
		// This parser takes more forms, such as a decimal comma, and its errors say what is wrong.
		number, err = units.ParseNumber("number", cell)
	}
	switch {
	case err != nil:
		return 0, input.Errorf("column %q: %w", column, err)
	case number > maxNumber:
		return 0, input.Errorf("column %q: %s is above the limit of %g: lower it", column, cell, maxNumber)
	}
	return number, nil
}

// parsePath checks a list of switches with commas between them, and removes the spaces around the commas.
func parsePath(text string) (string, error) {
	for strings.Contains(text, ", ") || strings.Contains(text, " ,") {
		text = strings.ReplaceAll(text, ", ", ",")
		text = strings.ReplaceAll(text, " ,", ",")
	}

	hops := 0
	for hop := range strings.SplitSeq(text, ",") {
		name, _, err := graph.CutParallel(hop)
		if err != nil {
			return "", err
		}
		hops++
		if name == "" || hops > maxHops {
			return "", input.Errorf(`%.80q is not a path: give 1 to %d switches, like "tor1,agg1,tor2"`, text, maxHops)
		}
	}
	return text, nil
}
