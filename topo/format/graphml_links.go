package format

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/graph"
)

var (
	// carrierName matches the name of a telephone carrier's line, such as "OC-48", "STM 1" or "T3".
	carrierName = regexp.MustCompile(`(?i)(?:\b|x)(OC|STM|DS|T|E)[- ]?(\d{1,3})c?\b`)
	// rateInLabel matches a rate such as "2,5 Gb/s" or "10GigE".
	rateInLabel = regexp.MustCompile(`(?i)(\d+(?:[.,]\d+)?) ?([KMGT])(?:bps|bits?|b/s|b|ig|ige|be|e)?\b`)
	// multiplier matches the "2x" of "2x10G".
	multiplier = regexp.MustCompile(`(?i)^(\d{1,3}) ?[x×*]`)

	// carrierRates has the rates of T-carrier and E-carrier lines.
	carrierRates = map[string]units.Rate{
		"T1":  1_544_000,
		"DS1": 1_544_000,
		"T3":  44_736_000,
		"DS3": 44_736_000,
		"E1":  2_048_000,
		"E3":  34_368_000,
	}
	// ratePerLevel has the rates of OC-1 and STM-1. Level n of either is n times as fast.
	ratePerLevel = map[string]units.Rate{"OC": 51_840_000, "STM": 155_520_000}
)

// edgeGuesses counts the links whose rate or delay the file does not give, for the notes.
type edgeGuesses struct {
	defaultRate     int
	delayByDistance int
	noDelay         int
	// unreadLabels holds the labels of the links that got the default rate.
	unreadLabels map[string]bool
}

// readEdges adds a link for each <edge>. In a directed graph, two opposite edges make one link.
func (r *graphMLReader) readEdges(indexOf map[string]int) error {
	isDirected := strings.EqualFold(r.graphElement.attributes["edgedefault"], "directed")
	unpaired := map[[2]int]int{} // the number of edges between two nodes that have no opposite edge yet
	guesses := edgeGuesses{unreadLabels: map[string]bool{}}
	for _, edge := range r.edgeElements {
		var ends [2]int
		for side, id := range []string{edge.attributes["source"], edge.attributes["target"]} {
			index, isKnown := indexOf[id]
			if !isKnown {
				return r.errorf(edge.line,
					"the edge names the node %q, which is not in the file: add it, or remove the edge", id)
			}
			ends[side] = index
		}

		if opposite := [2]int{ends[1], ends[0]}; isDirected && unpaired[opposite] > 0 {
			unpaired[opposite]--
			continue
		}
		unpaired[ends]++

		settings, err := r.settingsOf(edge, ends, &guesses)
		if err != nil {
			return r.errorf(edge.line, "%w", err)
		}
		r.links = append(r.links, importedLink{ends: ends, settings: settings, line: edge.line})
	}
	r.noteGuesses(guesses)
	return nil
}

// settingsOf returns the link settings for an edge, and counts in guesses what the edge does not give.
func (r *graphMLReader) settingsOf(edge element, ends [2]int, guesses *edgeGuesses) (graph.LinkSettings, error) {
	settings := graph.DefaultLink()
	shape := &settings.Shapes[0]

	rate, err := rateOf(edge)
	switch {
	case err != nil:
		return settings, err
	case rate != 0:
		shape.Rate = rate
	default:
		guesses.defaultRate++
		if label := edge.data["linklabel"]; label != "" {
			guesses.unreadLabels[label] = true
		}
	}

	if given := cmp.Or(edge.data["delay"], edge.data["latency"]); given != "" {
		shape.Delay, err = units.ParseDuration(given)
	} else if delay, isKnown := fibreDelay(r.nodeElements[ends[0]], r.nodeElements[ends[1]]); isKnown {
		shape.Delay = delay
		guesses.delayByDistance++
	} else {
		guesses.noDelay++
	}

	settings.Shapes[1] = *shape
	return settings, err
}

func (r *graphMLReader) noteGuesses(guesses edgeGuesses) {
	note := func(count int, what string) {
		if count > 0 {
			r.notef("%d of %d links %s", count, len(r.links), what)
		}
	}
	note(guesses.defaultRate, "have no speed that can be read, and get 1Gbit")
	note(guesses.delayByDistance, "get the delay of light in a straight fibre between their ends")
	note(guesses.noDelay, "have neither a delay nor coordinates at both ends, and get no delay")
	r.noteNames("labels in which no speed was found", slices.Sorted(maps.Keys(guesses.unreadLabels)))
}

// rateOf returns the rate of an edge, or 0 if it has none that can be read.
func rateOf(edge element) (units.Rate, error) {
	// The Internet Topology Zoo gives LinkSpeedRaw, in bits per second.
	if raw := edge.data["linkspeedraw"]; raw != "" {
		bits, err := units.ParseNumber("rate", raw)
		if err != nil || bits == 0 {
			return 0, err
		}
		return units.ParseRate(strconv.FormatFloat(bits, 'f', 0, 64) + "bit")
	}

	if given := cmp.Or(edge.data["rate"], edge.data["bandwidth"], edge.data["capacity"]); given != "" {
		if _, err := units.ParseNumber("rate", given); err == nil {
			return 0, input.Errorf("the rate %q has no unit, and could be in bits or in Mbit/s: "+
				"write it like %[1]sMbit, or name the key LinkSpeedRaw for bits", given)
		}
		return units.ParseRate(given)
	}

	return cmp.Or(
		rateIn(edge.data["linkspeed"]+edge.data["linkspeedunits"]),
		rateIn(edge.data["linklabel"]),
		rateIn(edge.data["linktype"]),
	), nil
}

// rateIn finds a rate in free text, such as a label of the Internet Topology Zoo. It returns 0 if there is none.
func rateIn(label string) (rate units.Rate) {
	if match := carrierName.FindStringSubmatch(label); match != nil {
		kind := strings.ToUpper(match[1])
		level, _ := strconv.Atoi(match[2])
		rate = cmp.Or(carrierRates[kind+match[2]], units.Rate(level)*ratePerLevel[kind])
	}
	// Below, a rate that is out of range parses as 0, and so counts as none.
	if match := rateInLabel.FindStringSubmatch(label); match != nil && rate == 0 {
		rate, _ = units.ParseRate(match[1] + match[2] + "bit")
	}
	if match := multiplier.FindStringSubmatch(label); match != nil {
		times, _ := strconv.Atoi(match[1])
		rate, _ = units.ParseRate(fmt.Sprint(int64(rate)*int64(times), "bit"))
	}
	return rate
}

// fibreDelay returns the time that light takes in a fibre along the great circle between two nodes.
// It is known only if both have coordinates.
func fibreDelay(a, b element) (delay time.Duration, isKnown bool) {
	const (
		earthRadiusKM = 6371
		delayPerKM    = 5 * time.Microsecond
	)
	latitudeA, longitudeA, aIsKnown := coordinatesOf(a)
	latitudeB, longitudeB, bIsKnown := coordinatesOf(b)
	if !aIsKnown || !bIsKnown {
		return 0, false
	}
	cosine := math.Sin(latitudeA)*math.Sin(latitudeB) +
		math.Cos(latitudeA)*math.Cos(latitudeB)*math.Cos(longitudeA-longitudeB)
	km := math.Acos(max(-1, min(1, cosine))) * earthRadiusKM
	return time.Duration(km * float64(delayPerKM)).Round(time.Microsecond), true
}

// coordinatesOf returns a node's latitude and longitude, in radians.
func coordinatesOf(node element) (latitude, longitude float64, isKnown bool) {
	latitude, hasLatitude := parseAngle(node.data["latitude"])
	longitude, hasLongitude := parseAngle(node.data["longitude"])
	return latitude, longitude, hasLatitude && hasLongitude
}

// parseAngle parses up to 360 degrees either side of zero, with a decimal point or comma.
func parseAngle(degrees string) (radians float64, isValid bool) {
	value, err := strconv.ParseFloat(strings.Replace(degrees, ",", ".", 1), 64)
	radians = value * math.Pi / 180
	return radians, err == nil && math.Abs(radians) <= 2*math.Pi
}
