package format

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strings"

	"volur/internal/input/textfile"
	"volur/internal/input/units"
	"volur/topo/graph"
)

// A topology file for HPCC's ns-3 simulator has three sections:
//
//	3 1 2                  the numbers of nodes, switches and links
//	2                      the IDs of the switches
//	0 2 100Gbps 1000ns 0   for each link: the IDs of its ends, a rate, a delay and an error rate
//	1 2 100Gbps 1000ns 0

var (
	// hpccCounts matches the first line: three numbers, which words or a comment may follow.
	hpccCounts = regexp.MustCompile(`^"?\d+"?([\s,;]+"?\d+"?){2}[\s,;]*([\s,;][a-zA-Z].*|(#|//).*)?$`)
	digits     = regexp.MustCompile(`\d+`)
	// bareUnit matches a unit that a space has separated from its number.
	bareUnit = regexp.MustCompile(`^[a-zA-Zµμ/%]+$`)
)

// isHPCC reports whether text has the line of three counts. A title may come first, so it looks at several lines.
func isHPCC(text []byte) bool {
	const (
		maxLinesTried = 10
		maxLinesRead  = 1000 // with the blank ones
	)
	tried := 0
	for line, err := range textfile.Lines("", bytes.NewReader(text), maxLinesRead) {
		tried++
		if err != nil || tried > maxLinesTried {
			return false
		}
		if hpccCounts.MatchString(line.Text) {
			return true
		}
	}
	return false
}

// hpccFields returns the values on a line, without any comment, and with each unit joined to its number.
// If the line's first separator is a comma, commas separate the values. Otherwise spaces and semicolons do, and a comma
// is a decimal comma.
func hpccFields(line textfile.Line) (fields []string) {
	line.Text, _, _ = strings.Cut(line.Text, "#")
	line.Text, _, _ = strings.Cut(line.Text, "//")

	var cells []string
	if first := strings.IndexAny(line.Text, ",; \t"); first >= 0 && line.Text[first] == ',' {
		cells = line.Cells(',')
	} else {
		cells = strings.Fields(strings.NewReplacer(";", " ", `"`, " ").Replace(line.Text))
	}

	for _, cell := range cells {
		switch {
		case len(fields) > 2 && bareUnit.MatchString(cell): // The first two values are IDs, which have no unit.
			fields[len(fields)-1] += cell
		case cell != "":
			fields = append(fields, cell)
		}
	}
	return fields
}

// An hpccReader reads an HPCC file line by line. Its nodes are nil until it has read the counts.
type hpccReader struct {
	importedGraph

	// switchesLeft and linksLeft are how many of those that the first line declares are still to come.
	switchesLeft int
	linksLeft    int
	// extraLines counts the lines after the last declared link.
	extraLines int
	// lossyLinks names the links whose error rate has become their loss. overLossyLinks have one above 100%.
	lossyLinks, overLossyLinks []string
}

func readHPCC(file string, text []byte) (*graph.Topology, error) {
	r := &hpccReader{importedGraph: importedGraph{file: file, name: defaultName(file)}}
	lastLine := 0
	for line, err := range textfile.Lines(file, bytes.NewReader(text), 4*graph.MaxLinks) {
		if err != nil {
			return nil, err
		}
		if err := r.readLine(line); err != nil {
			return nil, err
		}
		lastLine = line.Number
	}
	if r.expectsMore() {
		return nil, r.errorf(lastLine, "the file ends %d switches and %d links short of what its first line declares: "+
			"fix that line, or check whether the file is cut off", r.switchesLeft, r.linksLeft)
	}

	r.notef("read as HPCC's format: node N is hN or sN; buffers and ECN are not in the file, and have Volur's defaults")
	if r.extraLines > 0 {
		r.notef("lines after the %d links that the first line declares are ignored: %d", len(r.links), r.extraLines)
	}
	r.noteNames("error rates are read as the share of frames that each direction loses", r.lossyLinks)
	r.noteNames("error rates above 1 are ignored, so write them like 0.001 or 0.1%", r.overLossyLinks)
	return r.finish()
}

func (r *hpccReader) expectsMore() bool { return r.switchesLeft+r.linksLeft > 0 }

func (r *hpccReader) readLine(line textfile.Line) error {
	fields := hpccFields(line)
	isTitle := r.nodes == nil && !hpccCounts.MatchString(line.Text)
	isHeading := r.expectsMore() && !strings.ContainsAny(line.Text, "0123456789")
	switch {
	case len(fields) == 0 || isTitle || isHeading:
		return nil
	case r.nodes == nil:
		return r.readCounts(line.Number, digits.FindAllString(line.Text, 3))
	case r.switchesLeft > 0:
		return r.readSwitches(line.Number, fields)
	case r.linksLeft > 0:
		return r.readLink(line.Number, fields)
	}
	r.extraLines++
	return nil
}

// readCounts reads the first line, and adds every node as a host. readSwitches then turns some into switches.
func (r *hpccReader) readCounts(line int, fields []string) error {
	nodes, nodesErr := units.ParseInt("the number of nodes", fields[0], 0, math.MaxInt32)
	switches, switchesErr := units.ParseInt("the number of switches", fields[1], 0, math.MaxInt32)
	links, linksErr := units.ParseInt("the number of links", fields[2], 0, math.MaxInt32)
	if err := cmp.Or(nodesErr, switchesErr, linksErr); err != nil {
		return r.errorf(line, "%w", err)
	}
	if err := r.checkSize(line, nodes, links); err != nil {
		return err
	}
	if nodes == 0 || switches > nodes {
		return r.errorf(line,
			"%d nodes cannot have %d switches among them: the line gives nodes, switches and links, in that order",
			nodes, switches)
	}

	for id := range nodes {
		r.nodes = append(r.nodes, importedNode{name: fmt.Sprint("h", id), isHost: true})
	}
	r.switchesLeft = switches
	r.linksLeft = links
	return nil
}

func (r *hpccReader) readSwitches(line int, fields []string) error {
	if len(fields) > r.switchesLeft {
		return r.errorf(line,
			"there are %d switches left to list, and this line has %d values: fix it, or the first line",
			r.switchesLeft, len(fields))
	}
	for _, field := range fields {
		id, err := units.ParseInt("a switch's ID", field, 0, len(r.nodes)-1)
		if err != nil {
			return r.errorf(line, "%w", err)
		}
		if !r.isHost(id) {
			return r.errorf(line, "switch %d is listed twice: remove one", id)
		}
		r.nodes[id] = importedNode{name: fmt.Sprint("s", id)}
	}
	r.switchesLeft -= len(fields)
	return nil
}

func (r *hpccReader) readLink(line int, fields []string) error {
	if len(fields) == 4 {
		fields = append(fields, "0") // The error rate may be left out.
	}
	if len(fields) != 5 {
		return r.errorf(line, "a link has two nodes, a rate, a delay and an error rate, and %d more are declared: "+
			"write it like 0 32 100Gbps 1000ns 0", r.linksLeft)
	}
	from, fromErr := units.ParseInt("a node's ID", fields[0], 0, len(r.nodes)-1)
	to, toErr := units.ParseInt("a node's ID", fields[1], 0, len(r.nodes)-1)
	rate, rateErr := units.ParseRate(fields[2])
	delay, delayErr := units.ParseDuration(fields[3])
	errorRate, errorRateErr := units.ParseNumber("error rate", strings.TrimSuffix(fields[4], "%"))
	if err := cmp.Or(fromErr, toErr, rateErr, delayErr, errorRateErr); err != nil {
		return r.errorf(line, "%w", err)
	}

	link := importedLink{ends: [2]int{from, to}, settings: graph.DefaultLink(), line: line}
	if strings.HasSuffix(fields[4], "%") {
		errorRate /= 100
	}
	switch {
	case errorRate > 1:
		r.overLossyLinks = append(r.overLossyLinks, r.linkName(link))
		errorRate = 0
	case errorRate > 0:
		r.lossyLinks = append(r.lossyLinks, r.linkName(link))
	}
	for side := range link.settings.Shapes {
		link.settings.Shapes[side].Rate = rate
		link.settings.Shapes[side].Delay = delay
		link.settings.Shapes[side].Loss = errorRate
	}
	r.links = append(r.links, link)
	r.linksLeft--
	return nil
}
