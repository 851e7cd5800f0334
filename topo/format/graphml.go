package format

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"volur/internal/input/textfile"
	"volur/topo/graph"
)

// An item is a graph, a node or an edge, with its attributes and data by their names in lower case.
type item struct {
	line       int
	attributes map[string]string
	data       map[string]string
}

// over adds the defaults that are read. A file may have any number of others.
func (i item) over(defaults map[string]string) item {
	data := map[string]string{}
	for _, name := range []string{"kind", "type", "rate", "bandwidth", "capacity", "linkspeedraw", "delay", "latency"} {
		if defaults[name] != "" {
			data[name] = defaults[name]
		}
	}
	maps.Copy(data, i.data)
	i.data = data
	return i
}

type graphML struct {
	sketch
	keys         map[string]string            // the name of each ID
	defaults     map[string]map[string]string // by kind of element
	graph        item
	items, edges []item
}

func readGraphML(file string, text []byte) (*graph.Topology, error) {
	g := &graphML{sketch: sketch{file: file}, keys: map[string]string{}, defaults: map[string]map[string]string{"node": {}, "edge": {}}}
	if err := g.scan(textfile.NewXMLDecoder(text)); err != nil {
		return nil, err
	}
	g.name = cmp.Or(g.graph.data["network"], g.graph.data["label"], g.graph.data["name"], nameOf(file))
	g.notef("read as GraphML: nodes are named by their labels")
	indexOf := map[string]int{}
	for i, n := range g.items {
		if _, isKnown := indexOf[n.attributes["id"]]; isKnown {
			return nil, g.errorf(n.line, "two nodes have the ID %q: give each its own", n.attributes["id"])
		}
		kind := strings.ToLower(cmp.Or(n.data["kind"], n.data["type"]))
		indexOf[n.attributes["id"]] = i
		g.nodes = append(g.nodes, sketchNode{cmp.Or(n.data["label"], n.data["name"], n.attributes["id"]), kind == "host" || kind == "server"})
	}
	if err := g.readEdges(indexOf); err != nil {
		return nil, err
	}
	return g.finish()
}

func (g *graphML) scan(decoder *xml.Decoder) error {
	var open []item
	var text strings.Builder
	for {
		token, err := decoder.Token()
		line, _ := decoder.InputPos()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return g.errorf(line, "this is no whole GraphML (%w): mend it there, and save it as UTF-8", err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			text.Reset()
			if len(open) == textfile.MaxDepth {
				return g.errorf(line, "elements are nested deeper than the limit of %d: is this the right file?", len(open))
			} else if len(open) == 0 && !strings.EqualFold(token.Name.Local, "graphml") {
				return g.errorf(line, "this is XML with a root of <%s>, and no GraphML: give a topology here, and a manifest to --machines", token.Name.Local)
			}
			open = append(open, item{line: line, attributes: attributesOf(token)})
		case xml.CharData:
			text.Write(token)
		case xml.EndElement:
			g.end(strings.ToLower(token.Name.Local), open, strings.TrimSpace(text.String()))
			open = open[:len(open)-1]
		}
		if err := g.checkSize(line, len(g.items), len(g.edges)); err != nil {
			return err
		}
	}
}

func attributesOf(element xml.StartElement) map[string]string {
	attributes := map[string]string{}
	for _, a := range element.Attr {
		attributes[strings.ToLower(a.Name.Local)] = strings.TrimSpace(a.Value)
	}
	return attributes
}

// end takes in the last of the open elements.
func (g *graphML) end(element string, open []item, text string) {
	switch last := open[len(open)-1]; element {
	case "key":
		g.keys[last.attributes["id"]] = last.attributes["attr.name"]
	case "default":
		for kind, defaults := range g.defaults {
			if key := open[len(open)-2].attributes; strings.EqualFold(key["for"], kind) || strings.EqualFold(key["for"], "all") {
				defaults[strings.ToLower(cmp.Or(key["attr.name"], key["id"]))] = text
			}
		}
	case "data":
		owner, key := &open[len(open)-2], last.attributes["key"]
		if owner.data == nil {
			owner.data = map[string]string{}
		}
		owner.data[strings.ToLower(cmp.Or(g.keys[key], key))] = text
	case "node":
		g.items = append(g.items, last.over(g.defaults[element]))
	case "edge":
		g.edges = append(g.edges, last.over(g.defaults[element]))
	case "graph":
		g.graph = last
	}
}

func (g *graphML) readEdges(indexOf map[string]int) error {
	var withoutRate, withoutDelay, fromPlaces int
	unread := map[string]bool{}
	unanswered := map[[2]int]int{}
	for _, e := range g.edges {
		l := sketchLink{settings: graph.DefaultLink(), line: e.line}
		for side, id := range []string{e.attributes["source"], e.attributes["target"]} {
			var isKnown bool
			l.ends[side], isKnown = indexOf[id]
			if !isKnown {
				return g.errorf(e.line, "the edge names the node %q, which is not in the file: add it, or remove the edge", id)
			}
		}
		if back := [2]int{l.ends[1], l.ends[0]}; unanswered[back] > 0 && strings.EqualFold(g.graph.attributes["edgedefault"], "directed") {
			unanswered[back]-- // the two are one link
			continue
		}
		unanswered[l.ends]++
		rate, rateErr := rateOf(e)
		delay, source, delayErr := delayOf(e, g.items[l.ends[0]], g.items[l.ends[1]])
		if err := cmp.Or(rateErr, delayErr); err != nil {
			return g.errorf(e.line, "%w", err)
		}
		if rate == 0 {
			withoutRate++
			unread[e.data["linklabel"]] = true
		}
		withoutDelay = withoutDelay + map[string]int{"": 1}[source]
		fromPlaces = fromPlaces + map[string]int{"places": 1}[source]
		shape := &l.settings.Shapes[0]
		shape.Rate, shape.Delay = cmp.Or(rate, shape.Rate), delay
		l.settings.Shapes[1] = *shape
		g.links = append(g.links, l)
	}
	for i, what := range []string{"have no speed that can be read, and get 1Gbit", "get the delay of light in a straight fibre between their ends", "have neither a delay nor places, and get none"} {
		if count := []int{withoutRate, fromPlaces, withoutDelay}[i]; count > 0 {
			g.notef("%d of %d links %s", count, len(g.links), what)
		}
	}
	delete(unread, "")
	g.noteOf("labels in which no speed was found", slices.Sorted(maps.Keys(unread)))
	return nil
}
