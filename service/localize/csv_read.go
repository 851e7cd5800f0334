package localize

import (
	"io"
	"regexp"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

const (
	maxLines = 5_000_000
	// separators holds the characters that may stand between cells. A spreadsheet may save any of them.
	separators = ",;\t"
)

// versionComment matches the comment that gives the format's version, also when a spreadsheet has quoted it.
var versionComment = regexp.MustCompile(`(?i)^"?#\s*volur path counts\W*version\W*(\w+)`)

// A csvReader holds what has been read of a file of counts.
type csvReader struct {
	// name is what errors call the file.
	name       string
	hasVersion bool
	separator  byte
	// header holds the name of each column, or "" for a column of the user's own. It is nil until it has been read.
	header []string
	// headerTabs is the LeadingTabs of the header's line.
	headerTabs int

	counts []Count
	// origins[i] belongs to counts[i].
	origins  []rowOrigin
	notation notation
}

// A rowOrigin is what must be remembered of a row until the whole file has been read. It is small, because a file may
// have millions of rows.
type rowOrigin struct {
	line int32
	// ambiguousPoints and ambiguousCommas have a bit for each of numberColumns that held a number like 4.200 or 4,200.
	ambiguousPoints, ambiguousCommas uint8
}

// ReadCounts reads recorded counts, which are CSV with a header. Errors refer to the input by name. A file that states
// no format version is taken to be of version 1.
func ReadCounts(name string, r io.Reader) ([]Count, error) {
	reader := csvReader{name: name, counts: []Count{}}
	for line, err := range textfile.Lines(name, r, maxLines) {
		if err != nil {
			return nil, err
		}
		if err := reader.readLine(line); err != nil {
			return nil, line.Errorf("%w", err)
		}
	}

	if reader.header == nil {
		example := strings.Join(requiredColumns, ",")
		return nil, input.Errorf("%s has no header: begin it with the line %q", name, example)
	}
	if err := reader.resolveAmbiguousNumbers(); err != nil {
		return nil, err
	}
	if err := reader.checkLosses(); err != nil {
		return nil, err
	}
	return reader.counts, nil
}

// errorAt returns an error about a line that was read earlier.
func (r *csvReader) errorAt(line int32, format string, args ...any) error {
	return input.Errorf("%s:%d: %w", r.name, line, input.Errorf(format, args...))
}

func (r *csvReader) readLine(line textfile.Line) error {
	switch {
	case r.isComment(line):
		return r.readComment(line.Text)
	case r.header == nil:
		return r.readHeader(line)
	}

	err := r.readRow(line.Number, r.cellsOf(line))
	if err != nil && strings.Count(line.Text, `"`)%2 != 0 {
		return input.Errorf("a double quote is not closed: close it, and keep each row on one line")
	}
	return err
}

// cellsOf splits a row. It puts back the empty cells at the start of a row with tabs, unless those only indent it.
func (r *csvReader) cellsOf(line textfile.Line) []string {
	cells := line.Cells(r.separator)
	empty := line.LeadingTabs - r.headerTabs
	if r.separator == '\t' && empty > 0 && empty+len(cells) <= len(r.header) {
		return append(make([]string, empty), cells...)
	}
	return cells
}

// isComment reports whether a line begins with a # that is not part of a spreadsheet's error value.
func (r *csvReader) isComment(line textfile.Line) bool {
	if !strings.HasPrefix(strings.TrimPrefix(line.Text, `"`), "#") {
		return false
	}
	return r.header == nil || !textfile.BeginsWithErrorValue(line.Cells(r.separator))
}

// readComment returns an error if a comment states a format version that this release cannot read.
func (r *csvReader) readComment(comment string) error {
	match := versionComment.FindStringSubmatch(comment)
	if match == nil {
		return nil
	}
	if match[1] != formatVersion {
		return input.Errorf("format version %q is not known: this volur reads version %s", match[1], formatVersion)
	}
	r.hasVersion = true
	return nil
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
			r.headerTabs = line.LeadingTabs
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
		if !isKnown {
			name = ""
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
