package format

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"maps"
	"strings"

	"volur/internal/input/textfile"
	"volur/topo/graph"
)

// defaultedData lists the data for which the defaults of a GraphML file are applied. A file may give any number of
// other defaults, and copying them all to every element would take too much memory.
var defaultedData = []string{"kind", "type", "rate", "bandwidth", "capacity", "linkspeedraw", "delay", "latency"}

// An element is an XML element of a GraphML file, such as a graph, a node or an edge.
type element struct {
	line int
	// attributes holds the XML attributes, by their names in lower case.
	attributes map[string]string
	// data holds the values of the <data> children, by the names of their keys in lower case.
	data map[string]string
}

// withDefaults returns e with defaults for the data that it lacks.
func (e element) withDefaults(defaults map[string]string) element {
	data := map[string]string{}
	for _, name := range defaultedData {
		if defaults[name] != "" {
			data[name] = defaults[name]
		}
	}
	maps.Copy(data, e.data)
	e.data = data
	return e
}

// A graphMLReader first collects the elements of a GraphML file, and then turns them into nodes and links.
type graphMLReader struct {
	importedGraph

	// keyNames maps the ID of a <key> to its name.
	keyNames map[string]string
	// defaults holds the default data for "node" and for "edge" elements.
	defaults map[string]map[string]string

	graphElement element
	nodeElements []element
	edgeElements []element
}

func readGraphML(file string, text []byte) (*graph.Topology, error) {
	r := &graphMLReader{
		importedGraph: importedGraph{file: file},
		keyNames:      map[string]string{},
		defaults:      map[string]map[string]string{"node": {}, "edge": {}},
	}
	if err := r.collectElements(textfile.NewXMLDecoder(text)); err != nil {
		return nil, err
	}
	data := r.graphElement.data
	r.name = cmp.Or(data["network"], data["label"], data["name"], defaultName(file))
	r.notef("read as GraphML: nodes are named by their labels")

	indexOf, err := r.readNodes()
	if err != nil {
		return nil, err
	}
	if err := r.readEdges(indexOf); err != nil {
		return nil, err
	}
	return r.finish()
}

func (r *graphMLReader) collectElements(decoder *xml.Decoder) error {
	var open []element // the elements that have begun and not ended, the innermost last
	var text strings.Builder
	for {
		token, err := decoder.Token()
		line, _ := decoder.InputPos()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return r.errorf(line, "this is not valid GraphML (%w): fix it there, and save it as UTF-8", err)
		}

		switch token := token.(type) {
		case xml.StartElement:
			if err := r.checkStart(token.Name.Local, line, len(open)); err != nil {
				return err
			}
			text.Reset()
			open = append(open, element{line: line, attributes: attributesOf(token)})
		case xml.CharData:
			text.Write(token)
		case xml.EndElement:
			r.endElement(strings.ToLower(token.Name.Local), open, strings.TrimSpace(text.String()))
			open = open[:len(open)-1]
		}

		if err := r.checkSize(line, len(r.nodeElements), len(r.edgeElements)); err != nil {
			return err
		}
	}
}

// checkStart refuses an element that is nested too deeply, and a root that is not <graphml>.
func (r *graphMLReader) checkStart(tag string, line, depth int) error {
	switch {
	case depth == textfile.MaxDepth:
		return r.errorf(line, "elements are nested deeper than the limit of %d: is this the right file?", depth)
	case depth == 0 && !strings.EqualFold(tag, "graphml"):
		return r.errorf(line,
			"this is XML with a root of <%s>, and not GraphML: give a topology here, and a manifest to --machines", tag)
	}
	return nil
}

func attributesOf(start xml.StartElement) map[string]string {
	attributes := map[string]string{}
	for _, a := range start.Attr {
		attributes[strings.ToLower(a.Name.Local)] = strings.TrimSpace(a.Value)
	}
	return attributes
}

// endElement records the innermost open element, which has just ended with this tag and text.
func (r *graphMLReader) endElement(tag string, open []element, text string) {
	ended := open[len(open)-1]
	switch tag {
	case "key":
		r.keyNames[ended.attributes["id"]] = ended.attributes["attr.name"]
	case "default":
		key := open[len(open)-2].attributes
		name := strings.ToLower(cmp.Or(key["attr.name"], key["id"]))
		for kind, defaults := range r.defaults {
			if strings.EqualFold(key["for"], kind) || strings.EqualFold(key["for"], "all") {
				defaults[name] = text
			}
		}
	case "data":
		parent := &open[len(open)-2]
		if parent.data == nil {
			parent.data = map[string]string{}
		}
		keyID := ended.attributes["key"]
		parent.data[strings.ToLower(cmp.Or(r.keyNames[keyID], keyID))] = text
	case "node":
		r.nodeElements = append(r.nodeElements, ended.withDefaults(r.defaults["node"]))
	case "edge":
		r.edgeElements = append(r.edgeElements, ended.withDefaults(r.defaults["edge"]))
	case "graph":
		r.graphElement = ended
	}
}

// readNodes adds a node for each <node>, and returns the index for each ID.
func (r *graphMLReader) readNodes() (indexOf map[string]int, err error) {
	indexOf = map[string]int{}
	for i, e := range r.nodeElements {
		id := e.attributes["id"]
		if _, isTaken := indexOf[id]; isTaken {
			return nil, r.errorf(e.line, "two nodes have the ID %q: give each its own", id)
		}
		indexOf[id] = i

		kind := strings.ToLower(cmp.Or(e.data["kind"], e.data["type"]))
		r.nodes = append(r.nodes, importedNode{
			name:   cmp.Or(e.data["label"], e.data["name"], id),
			isHost: kind == "host" || kind == "server",
		})
	}
	return indexOf, nil
}
