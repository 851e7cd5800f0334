package format

import (
	"bytes"
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"volur/internal/input/textfile"
	"volur/internal/input/units"
	"volur/topo/graph"
)

// HPCC's ns-3 reads a line with the numbers of nodes, switches and links, then the switches' IDs, and then for each link
// both IDs, a rate, a delay and an error rate.

var (
	hpccCounts = regexp.MustCompile(`^"?\d+"?([\s,;]+"?\d+"?){2}[\s,;]*([\s,;][a-zA-Z].*|(#|//).*)?$`)
	digits     = regexp.MustCompile(`\d+`)
	unitAlone  = regexp.MustCompile(`^[a-zA-Zµμ/%]+$`)
)

// isHPCC looks for the counts among the first lines, as a title may come before them.
func isHPCC(text []byte) bool {
	const mostTitleLines = 10
	seen := 0
	for line, err := range textfile.Lines("", bytes.NewReader(text), 1000) {
		seen++
		if err != nil || seen > mostTitleLines || hpccCounts.MatchString(line.Text) {
			return err == nil && seen <= mostTitleLines
		}
	}
	return false
}

// hpccFields splits at whatever the line is split by, and joins a number to its unit. Unless commas alone split it, they are decimal.
func hpccFields(line textfile.Line) (fields []string) {
	line.Text, _, _ = strings.Cut(line.Text, "#")
	line.Text, _, _ = strings.Cut(line.Text, "//")
	cells := strings.Fields(strings.NewReplacer(";", " ", `"`, " ").Replace(line.Text))
	if first := strings.IndexAny(line.Text, ",; \t"); first >= 0 && line.Text[first] == ',' {
		cells = line.Cells(',')
	}
	for _, cell := range cells {
		if len(fields) > 2 && unitAlone.MatchString(cell) {
			fields[len(fields)-1] += cell
		} else if cell != "" {
			fields = append(fields, cell)
		}
	}
	return fields
}

type hpccReader struct {
	sketch
	// switchesDue and linksDue are what the first line has promised and is still to come.
	switchesDue, linksDue int
	lossy                 []string
}

func readHPCC(file string, text []byte) (*graph.Topology, error) {
	r := &hpccReader{sketch: sketch{file: file, name: nameOf(file)}}
	last := 0
	surplus := 0
	for line, err := range textfile.Lines(file, bytes.NewReader(text), 4*graph.MaxLinks) {
		switch fields := hpccFields(line); {
		case err != nil:
			return nil, err
		case len(fields) == 0 || !strings.ContainsAny(line.Text, "0123456789") && r.switchesDue+r.linksDue > 0 || r.nodes == nil && !hpccCounts.MatchString(line.Text):
		case r.nodes == nil:
			err = r.readCounts(line.Number, digits.FindAllString(line.Text, 3))
		case r.switchesDue > 0:
			err = r.readSwitches(line.Number, fields)
		case r.linksDue > 0:
			err = r.readLink(line.Number, fields)
		default:
			surplus++
		}
		last = line.Number
		if err != nil {
			return nil, err
		}
	}
	if r.switchesDue+r.linksDue > 0 {
		return nil, r.errorf(last, "the file ends %d switches and %d links short of what its first line declares: mend that line, or the file is cut off", r.switchesDue, r.linksDue)
	}
	r.notef("read as HPCC's format: node N is hN or sN; buffers and ECN are not in the file, and have Volur's defaults")
	if surplus > 0 {
		r.notef("lines after the %d links that the first line declares are ignored: %d", len(r.links), surplus)
	}
	r.noteOf("error rates are ignored, so add them with `volur fault add link`", r.lossy)
	return r.finish()
}

func (r *hpccReader) readCounts(line int, fields []string) error {
	var n [3]int
	for i, what := range []string{"the number of nodes", "the number of switches", "the number of links"} {
		var err error
		n[i], err = units.ParseInt(what, fields[i], 0, 1<<31-1)
		if err != nil {
			return r.errorf(line, "%w", err)
		}
	}
	if err := r.checkSize(line, n[0], n[2]); err != nil {
		return err
	} else if n[0] == 0 || n[1] > n[0] {
		return r.errorf(line, "%d nodes cannot have %d switches among them: the line gives nodes, switches and links, in that order", n[0], n[1])
	}
	for id := range n[0] {
		r.nodes = append(r.nodes, sketchNode{fmt.Sprint("h", id), true})
	}
	r.switchesDue, r.linksDue = n[1], n[2]
	return nil
}

func (r *hpccReader) readSwitches(line int, fields []string) error {
	if len(fields) > r.switchesDue {
		return r.errorf(line, "there are %d switches left to list, and this line has %d values: mend it, or the first line", r.switchesDue, len(fields))
	}
	for _, field := range fields {
		id, err := units.ParseInt("a switch's ID", field, 0, len(r.nodes)-1)
		if err != nil {
			return r.errorf(line, "%w", err)
		} else if !r.nodes[id].isHost {
			return r.errorf(line, "switch %d is listed twice: remove one", id)
		}
		r.nodes[id] = sketchNode{name: fmt.Sprint("s", id)}
	}
	r.switchesDue -= len(fields)
	return nil
}

func (r *hpccReader) readLink(line int, fields []string) error {
	if len(fields) < 4 || len(fields) > 5 {
		return r.errorf(line, "a link has two nodes, a rate, a delay and an error rate, and %d more are declared: write it like 0 32 100Gbps 1000ns 0", r.linksDue)
	}
	l := sketchLink{settings: graph.DefaultLink(), line: line}
	errs := make([]error, 5)
	shape, errorRate := &l.settings.Shapes[0], 0.0
	l.ends[0], errs[0] = units.ParseInt("a node's ID", fields[0], 0, len(r.nodes)-1)
	l.ends[1], errs[1] = units.ParseInt("a node's ID", fields[1], 0, len(r.nodes)-1)
	shape.Rate, errs[2] = units.ParseRate(fields[2])
	shape.Delay, errs[3] = units.ParseDuration(fields[3])
	errorRate, errs[4] = units.ParseNumber("error rate", strings.TrimSuffix(append(slices.Clip(fields), "0")[4], "%"))
	if err := cmp.Or(errs...); err != nil {
		return r.errorf(line, "%w", err)
	}
	l.settings.Shapes[1] = *shape
	if errorRate > 0 {
		r.lossy = append(r.lossy, r.nodes[l.ends[0]].name+" - "+r.nodes[l.ends[1]].name)
	}
	r.links, r.linksDue = append(r.links, l), r.linksDue-1
	return nil
}
