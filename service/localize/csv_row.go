package localize

import (
	"math"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/topo/graph"
)

const (
	maxHops = 255
	// These bound the length of an IP packet.
	minPacketBytes = 20
	maxPacketBytes = 65535
)

// readRow adds the count in a line after the header.
func (r *csvReader) readRow(line int, cells []string) error {
	if len(cells) > len(r.header) && strings.Join(cells[len(r.header):], "") != "" {
		return input.Errorf("there are %d cells and %d columns: put each path, and each number with a comma, "+
			"in double quotes", len(cells), len(r.header))
	}

	r.counts = append(r.counts, Count{Source: TCP})
	r.origins = append(r.origins, rowOrigin{line: int32(line)})
	c := &r.counts[len(r.counts)-1]
	for i, column := range r.header {
		isEmpty := i >= len(cells) || cells[i] == ""
		if isEmpty && slices.Contains(requiredColumns, column) {
			return input.Errorf("%q is empty: fill it in, or remove the line if it is no count", column)
		}
		if isEmpty || column == "" {
			continue
		}
		if err := r.readCell(c, column, textfile.Unescape(cells[i])); err != nil {
			return input.Errorf("column %q: %w", column, err)
		}
	}

	if c.Source == Echo && c.ReversePath == "" {
		return input.Errorf(`an echo needs its reverse_path: add it, such as "tor2,agg1,tor1"`)
	}
	return nil
}

// readCell parses a cell of the newest row into the field for its column.
func (r *csvReader) readCell(c *Count, column, cell string) (err error) {
	if textfile.IsErrorValue(cell) {
		return input.Errorf("a spreadsheet has left %.80q in place of a value: correct it, or remove the row", cell)
	}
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
	case "ip_version":
		c.IPv6, err = parseIPVersion(cell)
	case "probe_bytes":
		c.ProbeBytes, err = parseProbeBytes(cell)
	default:
		err = r.readNumber(c, slices.Index(numberColumns[:], column), cell)
	}
	return err
}

// parseIPVersion reads 4 or 6, also in forms such as v6, IPv6 and 6.0.
func parseIPVersion(cell string) (isIPv6 bool, err error) {
	version, err := textfile.ParseNumber(strings.TrimLeft(cell, "IPVipv "))
	if err != nil || (version.Value != 4 && version.Value != 6) {
		return false, input.Errorf("%.80q is not 4 or 6: correct it, or rename the column if it is your own", cell)
	}
	return version.Value == 6, nil
}

// parseProbeBytes reads the length of an IP packet. No packet has 1.5 or 9 bytes, so 1.500 and 9,000 are not in doubt.
func parseProbeBytes(cell string) (int, error) {
	number, err := textfile.ParseNumber(cell)
	length := number.Value
	if number.AmbiguousMark != 0 && length < minPacketBytes {
		length = textfile.AsThousands(length)
	}
	if err != nil || length > maxPacketBytes || length != math.Trunc(length) {
		return 0, input.Errorf("%.80q is not a whole number from 0 to %d: correct it, or rename the column if it is "+
			"your own", cell, maxPacketBytes)
	}
	return int(length), nil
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
