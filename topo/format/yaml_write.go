package format

import (
	"bytes"
	"fmt"
	"strings"

	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
)

// YAML returns t in Volur's format. It spells out every setting, so that the file keeps its meaning even if the
// built-in defaults change.
func YAML(t *graph.Topology) []byte {
	var b bytes.Buffer
	fmt.Fprintf(&b, "version: %d\nname: %q\nconvergence: %v\n", yamlVersion, t.Name, t.Convergence)

	// The first link's settings become the file's defaults.
	defaults := &t.Links[0].LinkSettings
	shape := shapeYAML(defaults.Shapes[0], graph.Shape{})
	fmt.Fprintf(&b, "defaults:\n  link: {mtu: %d, %s}\n", defaults.MTU, shape)

	b.WriteString("switches:\n")
	for i := range t.Switches {
		writeSwitch(&b, &t.Switches[i])
	}

	b.WriteString("hosts:\n")
	for i := range t.WholeHosts() {
		writeHost(&b, &t.Hosts[i])
	}

	b.WriteString("links:\n")
	for i := range t.Links {
		writeLink(&b, t, &t.Links[i], defaults)
	}
	return b.Bytes()
}

func writeSwitch(b *bytes.Buffer, sw *graph.Switch) {
	fmt.Fprintf(b, "  - {name: %q", sw.Name)
	if sw.Hash.IsLinux() {
		fmt.Fprintf(b, ", kind: %s, hash: {seed: %d, fields: [%s]}", linuxKind, sw.Hash.Seed, fieldsYAML(sw.Hash))
	} else {
		fmt.Fprintf(b, ", group: %s, lag: %t, hash: {%s}", sw.Group, sw.LAG, hashYAML(sw.Hash))
	}
	if sw.ExternalRouting {
		b.WriteString(", routing: " + graph.RoutingExternal)
	}
	if sw.External {
		b.WriteString(", external: true")
	}
	b.WriteString("}\n")
}

func writeLink(b *bytes.Buffer, t *graph.Topology, link *graph.Link, defaults *graph.LinkSettings) {
	fmt.Fprintf(b, "  - {endpoints: [%q, %q]", t.DeclaredName(link.Ends[0].Node), t.DeclaredName(link.Ends[1].Node))
	if link.MTU != defaults.MTU {
		fmt.Fprintf(b, ", mtu: %d", link.MTU)
	}
	if link.Interfaces != [2]string{} {
		fmt.Fprintf(b, ", interfaces: {%s}", interfacesYAML(t, link))
	}
	if link.Weight != 0 {
		fmt.Fprintf(b, ", weight: %d", link.Weight)
	}
	if link.Shapes[0] != defaults.Shapes[0] {
		fmt.Fprintf(b, ", %s", shapeYAML(link.Shapes[0], defaults.Shapes[0]))
	}
	if link.Shapes[1] != link.Shapes[0] {
		fmt.Fprintf(b, ", reverse: {%s}", shapeYAML(link.Shapes[1], link.Shapes[0]))
	}
	b.WriteString("}\n")
}

func interfacesYAML(t *graph.Topology, link *graph.Link) string {
	var pairs []string
	for side, name := range link.Interfaces {
		if name != "" {
			pairs = append(pairs, fmt.Sprintf("%q: %q", t.DeclaredName(link.Ends[side].Node), name))
		}
	}
	return strings.Join(pairs, ", ")
}

func fieldsYAML(h forward.Hash) string {
	var fields []string
	for i, name := range forward.FieldNames {
		if h.Fields&(1<<i) != 0 {
			fields = append(fields, name)
		}
	}
	return strings.Join(fields, ", ")
}

func hashYAML(h forward.Hash) string {
	return fmt.Sprintf("function: %s, seed: %d, rotate: %d, symmetric: %t, fields: [%s]",
		h.Function, h.Seed, h.Rotate, h.Symmetric, fieldsYAML(h))
}

// shapeYAML returns the keys that turn an inherited shape into s. The loss is written only where it differs, so that a
// topology without loss keeps its digest. It is written alone if it can be, since every direction may have its own.
func shapeYAML(s, inherited graph.Shape) string {
	if s.Loss == inherited.Loss {
		return losslessShapeYAML(s)
	}
	loss := "loss: " + units.Percent(s.Loss)
	inherited.Loss = s.Loss
	if s == inherited {
		return loss
	}
	return losslessShapeYAML(s) + ", " + loss
}

func losslessShapeYAML(s graph.Shape) string {
	red := `"off"`
	if s.RED != (graph.RED{}) {
		red = fmt.Sprintf("{min: %v, max: %v, probability: %s, weight: %s}",
			s.RED.Min, s.RED.Max, units.Percent(s.RED.Probability), units.Percent(s.RED.Weight))
	}
	return fmt.Sprintf("rate: %v, delay: %v, jitter: %v, buffer: %v, ecn: %v, red: %s",
		s.Rate, s.Delay, s.Jitter, s.Buffer, s.ECN, red)
}
