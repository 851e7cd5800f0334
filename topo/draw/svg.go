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

func describe(link *graph.Link) string {
	return fmt.Sprintf("%v, %v", link.Shapes[0].Rate, link.Shapes[0].Delay)
}

// SVG draws a topology. Pointing at a link shows its rate and delay.
func SVG(t *graph.Topology) []byte {
	const bowPerLink = 14
	var b bytes.Buffer
	l, text := Lay(t), html.EscapeString
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%v" height="%v" viewBox="0 0 %[1]v %[2]v" font-family="sans-serif" text-anchor="middle">`+"\n", l.Size.X, l.Size.Y)
	fmt.Fprintf(&b, "<title>%s</title>\n"+`<rect width="100%%" height="100%%" fill="white"/>`+"\n"+`<g stroke="#94a3b8" fill="none">`+"\n", text(strings.ToValidUTF8(strings.Map(printable, t.Name), "")))
	for i := range t.Links {
		link := &t.Links[i]
		from, to := l.Of(link.Ends[0].Node), l.Of(link.Ends[1].Node)
		bow := float64(max(0, link.Parallel-1)*bowPerLink) / max(1, math.Hypot(to.X-from.X, to.Y-from.Y))
		a, z := t.Ends(graph.Direction{Link: i})
		fmt.Fprintf(&b, `<path d="M%v %vQ%.0f %.0f %v %v"><title>%s - %s: %s</title></path>`+"\n",
			from.X, from.Y, (from.X+to.X)/2+bow*(to.Y-from.Y), (from.Y+to.Y)/2-bow*(to.X-from.X), to.X, to.Y, text(a), text(z), describe(link))
	}
	b.WriteString("</g>\n")
	for sw, at := range l.Switches {
		name, fill := t.Switches[sw].Name, "#dbeafe"
		if t.Switches[sw].Hash.IsLinux() {
			fill = "#fef3c7"
		}
		width := max(SwitchWidth, float64(7*utf8.RuneCountInString(name)+8))
		fmt.Fprintf(&b, `<rect x="%v" y="%v" width="%v" height="%v" rx="4" fill="%s" stroke="#334155"/><text x="%v" y="%v" font-size="12">%s</text>`+"\n",
			at.X-width/2, at.Y-SwitchHeight/2, width, SwitchHeight, fill, at.X, at.Y+4, text(name))
	}
	for host, at := range l.Hosts {
		name := t.Hosts[host].Name
		fmt.Fprintf(&b, `<circle cx="%v" cy="%v" r="%.1f" fill="#dcfce7" stroke="#334155"><title>%s</title></circle>`, at.X, at.Y, 0.43*l.HostStep, text(name))
		if l.HostStep == RoomyStep {
			fmt.Fprintf(&b, `<text x="%v" y="%v" font-size="9">%s</text>`, at.X, at.Y+3, text(name))
		}
		b.WriteByte('\n')
	}
	b.WriteString("</svg>\n")
	return b.Bytes()
}

// printable drops what XML cannot hold. Only a topology's name may have any.
func printable(r rune) rune {
	if r < ' ' {
		return -1
	}
	return r
}

// DOT writes a topology for Graphviz, with the tiers of a Clos as ranks.
func DOT(t *graph.Topology) []byte {
	var b bytes.Buffer
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
	quote := func(name string) string { return `"` + escape.Replace(name) + `"` }
	fmt.Fprintf(&b, "graph %s {\n  rankdir=BT\n", quote(t.Name))
	tiers, ranks := tiersOf(t), map[int][]string{}
	for sw, s := range t.Switches {
		fmt.Fprintf(&b, "  %s [shape=box]\n", quote(s.Name))
		if tiers != nil {
			ranks[tiers[sw]] = append(ranks[tiers[sw]], quote(s.Name))
		}
	}
	for tier := range len(ranks) {
		fmt.Fprintf(&b, "  {rank=same; %s}\n", strings.Join(ranks[tier], "; "))
	}
	for i := range t.Links {
		ends := t.Links[i].Ends
		if ends[1].IsHost || !ends[0].IsHost && tiers != nil && tiers[ends[0].Index] > tiers[ends[1].Index] {
			ends[0], ends[1] = ends[1], ends[0] // the lower comes first
		}
		fmt.Fprintf(&b, "  %s -- %s [tooltip=%s]\n", quote(t.NodeName(ends[0].Node)), quote(t.NodeName(ends[1].Node)), quote(describe(&t.Links[i])))
	}
	b.WriteString("}\n")
	return b.Bytes()
}
