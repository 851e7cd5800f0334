package draw

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"strings"
	"unicode/utf8"

	"volur/topo/graph"
)

const (
	linkColour        = "#94a3b8"
	outlineColour     = "#334155"
	switchColour      = "#dbeafe"
	linuxRouterColour = "#fef3c7"
	hostColour        = "#dcfce7"
)

// SVG returns a picture of a topology. Pointing at a link shows its rate and delay.
func SVG(t *graph.Topology) []byte {
	w := svgWriter{topology: t, layout: NewLayout(t)}
	w.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%v" height="%v" viewBox="0 0 %[1]v %[2]v" `,
		w.layout.Size.X, w.layout.Size.Y)
	w.printf(`font-family="sans-serif" text-anchor="middle">` + "\n")
	w.printf("<title>%s</title>\n", html.EscapeString(validInXML(t.Name)))
	w.printf(`<rect width="100%%" height="100%%" fill="white"/>` + "\n")

	w.printf(`<g stroke="%s" fill="none">`+"\n", linkColour)
	for link := range t.Links {
		w.writeLink(link)
	}
	w.printf("</g>\n")
	for sw := range t.Switches {
		w.writeSwitch(sw)
	}
	for host := range t.WholeHosts() {
		w.writeHost(host)
	}
	w.printf("</svg>\n")
	return w.out.Bytes()
}

type svgWriter struct {
	topology *graph.Topology
	layout   *Layout
	out      bytes.Buffer
}

func (w *svgWriter) printf(format string, args ...any) { fmt.Fprintf(&w.out, format, args...) }

// writeLink draws the first link between two nodes straight, and bends each further one more to the side.
func (w *svgWriter) writeLink(index int) {
	const bendPerLink = 14
	link := &w.topology.Links[index]
	from := w.layout.Of(link.Ends[0].Node)
	to := w.layout.Of(link.Ends[1].Node)
	dx, dy := to.X-from.X, to.Y-from.Y
	bends := max(0, link.Parallel-1)
	for _, end := range link.Ends {
		if end.IsHost {
			bends = w.topology.Hosts[end.Index].Interface
		}
	}
	bend := float64(bends*bendPerLink) / max(1, math.Hypot(dx, dy))
	control := Point{(from.X+to.X)/2 + bend*dy, (from.Y+to.Y)/2 - bend*dx}

	fromName, toName := w.topology.Ends(graph.Direction{Link: index})
	w.printf(`<path d="M%v %vQ%.0f %.0f %v %v">`, from.X, from.Y, control.X, control.Y, to.X, to.Y)
	w.printf("<title>%s - %s: %s</title></path>\n",
		html.EscapeString(fromName), html.EscapeString(toName), tooltip(link))
}

func (w *svgWriter) writeSwitch(index int) {
	const (
		letterWidth = 7
		padding     = 8
	)
	sw := &w.topology.Switches[index]
	centre := w.layout.Switches[index]
	width := max(switchWidth, float64(letterWidth*utf8.RuneCountInString(sw.Name)+padding))
	fill := switchColour
	if sw.Hash.IsLinux() {
		fill = linuxRouterColour
	}

	w.printf(`<rect x="%v" y="%v" width="%v" height="%v" rx="4" fill="%s" stroke="%s"/>`,
		centre.X-width/2, centre.Y-switchHeight/2, width, switchHeight, fill, outlineColour)
	w.printf(`<text x="%v" y="%v" font-size="12">%s</text>`+"\n", centre.X, centre.Y+4, html.EscapeString(sw.Name))
}

func (w *svgWriter) writeHost(index int) {
	name := html.EscapeString(w.topology.Hosts[index].Name)
	centre := w.layout.Hosts[index]
	w.printf(`<circle cx="%v" cy="%v" r="%.1f" fill="%s" stroke="%s"><title>%s</title></circle>`,
		centre.X, centre.Y, 0.43*w.layout.HostStep, hostColour, outlineColour, name)
	if w.layout.HostStep == namedHostStep {
		w.printf(`<text x="%v" y="%v" font-size="9">%s</text>`, centre.X, centre.Y+3, name)
	}
	w.printf("\n")
}

func tooltip(link *graph.Link) string {
	return fmt.Sprintf("%v, %v", link.Shapes[0].Rate, link.Shapes[0].Delay)
}

// validInXML drops the control characters that XML cannot hold. A topology's name may have them, but a node's cannot.
func validInXML(name string) string {
	dropControl := func(r rune) rune {
		if r < ' ' {
			return -1
		}
		return r
	}
	return strings.ToValidUTF8(strings.Map(dropControl, name), "")
}
