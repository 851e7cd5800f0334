package format

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/textfile"
	"volur/internal/topo/graph"
	"volur/internal/units"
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
			if text.Reset(); len(open) == textfile.DeepestNesting {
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
			if l.ends[side], isKnown = indexOf[id]; !isKnown {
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
		withoutDelay, fromPlaces = withoutDelay+map[string]int{"": 1}[source], fromPlaces+map[string]int{"places": 1}[source]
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

var (
	carrierName = regexp.MustCompile(`(?i)(?:\b|x)(OC|STM|DS|T|E)[- ]?(\d{1,3})c?\b`)
	rateInLabel = regexp.MustCompile(`(?i)(\d+(?:[.,]\d+)?) ?([KMGT])(?:bps|bits?|b/s|b|ig|ige|be|e)?\b`)
	multiplier  = regexp.MustCompile(`(?i)^(\d{1,3}) ?[x×*]`)
	// digitalSignals is in bits a second.
	digitalSignals = map[string]units.Rate{"T1": 1_544_000, "DS1": 1_544_000, "T3": 44_736_000, "DS3": 44_736_000, "E1": 2_048_000, "E3": 34_368_000}
)

// rateOf returns 0 if the edge has none.
func rateOf(e item) (units.Rate, error) {
	given := cmp.Or(e.data["rate"], e.data["bandwidth"], e.data["capacity"])
	switch _, notBare := units.ParseNumber("rate", given); {
	case e.data["linkspeedraw"] != "":
		bits, err := units.ParseNumber("rate", e.data["linkspeedraw"])
		if err != nil || bits == 0 {
			return 0, err
		}
		return units.ParseRate(strconv.FormatFloat(bits, 'f', 0, 64) + "bit")
	case notBare == nil:
		return 0, input.Errorf("the rate %q has no unit, and could be in bits or in Mbit/s: write it like %[2]sMbit, or name the key LinkSpeedRaw for bits", given, given)
	case given != "":
		return units.ParseRate(given)
	}
	return cmp.Or(rateIn(e.data["linkspeed"]+e.data["linkspeedunits"]), rateIn(e.data["linklabel"]), rateIn(e.data["linktype"])), nil
}

// rateIn reads free text, as the Topology Zoo's labels are.
func rateIn(label string) (rate units.Rate) {
	const oc1 = 51_840_000
	if parts := carrierName.FindStringSubmatch(label); parts != nil {
		level, _ := strconv.Atoi(parts[2])
		kind := strings.ToUpper(parts[1])
		rate = cmp.Or(digitalSignals[kind+parts[2]], units.Rate(level)*oc1*map[string]units.Rate{"OC": 1, "STM": 3}[kind])
	}
	if parts := rateInLabel.FindStringSubmatch(label); parts != nil && rate == 0 {
		rate, _ = units.ParseRate(parts[1] + parts[2] + "bit") // it then has none
	}
	if parts := multiplier.FindStringSubmatch(label); parts != nil {
		times, _ := strconv.Atoi(parts[1])
		rate, _ = units.ParseRate(fmt.Sprint(int64(rate)*int64(times), "bit"))
	}
	return rate
}

// delayOf also says whether that is "given", or from "places".
func delayOf(e, a, b item) (delay time.Duration, source string, err error) {
	const earthRadiusKM, perKM = 6371, 5 * time.Microsecond
	if given := cmp.Or(e.data["delay"], e.data["latency"]); given != "" {
		delay, err = units.ParseDuration(given)
		return delay, "given", err
	}
	var angles []float64
	for _, text := range []string{a.data["latitude"], a.data["longitude"], b.data["latitude"], b.data["longitude"]} {
		degrees, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		if err != nil {
			degrees = math.NaN()
		}
		angles = append(angles, degrees*math.Pi/180)
	}
	if slices.ContainsFunc(angles, func(angle float64) bool { return !(math.Abs(angle) <= 2*math.Pi) }) {
		return 0, "", nil
	}
	cosine := math.Sin(angles[0])*math.Sin(angles[2]) + math.Cos(angles[0])*math.Cos(angles[2])*math.Cos(angles[1]-angles[3])
	return time.Duration(math.Acos(max(-1, min(1, cosine))) * earthRadiusKM * float64(perKM)).Round(time.Microsecond), "places", nil
}
