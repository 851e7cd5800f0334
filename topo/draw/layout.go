// Package draw lays a topology out in the plane, and writes it as SVG or as DOT.
//
// This package is not part of Volur's public API, and may change in any release.
package draw

import (
	"cmp"
	"math"
	"slices"

	"volur/topo/graph"
)

// A Point is a position in pixels. Y grows downwards.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// A Layout has the position of the centre of each node.
type Layout struct {
	// Switches and Hosts are indexed like those of the topology. A further interface lies where its host does.
	Switches []Point `json:"switches"`
	Hosts    []Point `json:"hosts"`
	// Size is the width and the height of the picture.
	Size Point `json:"size"`
	// HostStep is the distance between neighbouring hosts. In a large topology it leaves no room for their names.
	HostStep float64 `json:"host_step"`
}

// Distances, in pixels.
const (
	switchWidth  = 62.0
	switchHeight = 22.0
	margin       = 50.0

	// The steps are from the centre of one node to the centre of the next.
	tierStep        = 120.0
	switchStep      = switchWidth + 10
	namedHostStep   = 28.0
	unnamedHostStep = 9.0
)

const (
	// maxNamedHosts is the most hosts that are drawn with their names.
	maxNamedHosts = 128
	// maxHostsPerRow is how many hosts of a rack stand side by side before another row begins.
	maxHostsPerRow = 8
)

// Of returns the position of a node.
func (l *Layout) Of(n graph.Node) Point {
	if n.IsHost {
		return l.Hosts[n.Index]
	}
	return l.Switches[n.Index]
}

// NewLayout returns the layout of a topology. A Clos is drawn in tiers above its hosts. Any other graph is drawn so
// that the distance between two switches follows the number of links between them.
func NewLayout(t *graph.Topology) *Layout {
	l := &Layout{
		Switches: make([]Point, len(t.Switches)),
		Hosts:    make([]Point, len(t.Hosts)),
		HostStep: namedHostStep,
	}
	if len(t.WholeHosts()) > maxNamedHosts {
		l.HostStep = unnamedHostStep
	}
	hostsPerRow := 1
	for sw := range t.Switches {
		hostsPerRow = max(hostsPerRow, min(maxHostsPerRow, len(hostsBelow(t, sw))))
	}
	rackWidth := max(switchStep, float64(hostsPerRow)*l.HostStep+6)

	if tiers := tiersOf(t); tiers != nil {
		l.placeInTiers(t, tiers, rackWidth)
		l.placeHosts(t, hostsPerRow, tierStep/2)
	} else {
		l.placeByDistance(t, 1.9*rackWidth)
		l.placeHosts(t, hostsPerRow, 1.6*switchHeight)
	}
	for host := range t.Hosts {
		l.Hosts[host] = l.Hosts[t.Whole(host)]
	}
	l.fitToMargins()
	return l
}

// tiersOf returns the tier of each switch, which is its distance from the nearest switch with hosts.
// It returns nil if a link joins two switches of the same tier, since the graph is then not a Clos.
func tiersOf(t *graph.Topology) []int {
	const unknown = -1
	tiers := slices.Repeat([]int{unknown}, len(t.Switches))
	queue := t.Racks()
	for _, rack := range queue {
		tiers[rack] = 0
	}
	for ; len(queue) > 0; queue = queue[1:] {
		sw, tier := &t.Switches[queue[0]], tiers[queue[0]]
		for _, port := range sw.FabricPorts() {
			peer := sw.Ports[port].Peer.Index
			switch tiers[peer] {
			case tier:
				return nil
			case unknown:
				tiers[peer] = tier + 1
				queue = append(queue, peer)
			}
		}
	}
	return tiers
}

// placeInTiers spreads each tier evenly over a row. It orders a row so that each switch is near the middle of the
// switches below it.
func (l *Layout) placeInTiers(t *graph.Topology, tiers []int, rackWidth float64) {
	rows := make([][]int, slices.Max(tiers)+1)
	for sw, tier := range tiers {
		rows[tier] = append(rows[tier], sw)
	}
	width := float64(len(rows[0])) * rackWidth
	for _, row := range rows {
		width = max(width, float64(len(row))*switchStep)
	}
	rowHeight := max(tierStep, width/12)

	for tier, row := range rows {
		middle := map[int]float64{}
		for _, sw := range row {
			downlinks := slices.DeleteFunc(slices.Clone(t.Switches[sw].Ports), func(p graph.Port) bool {
				return p.Peer.IsHost || tiers[p.Peer.Index] > tier
			})
			for _, port := range downlinks {
				middle[sw] += l.Switches[port.Peer.Index].X / float64(len(downlinks))
			}
		}
		slices.SortStableFunc(row, func(a, b int) int {
			return cmp.Compare(math.Round(middle[a]), math.Round(middle[b]))
		})
		for i, sw := range row {
			l.Switches[sw] = Point{
				X: (float64(i) + 0.5) * width / float64(len(row)),
				Y: -float64(tier) * rowHeight,
			}
		}
	}
}

// placeByDistance puts the switches on a ring. Unless the graph is large, it then improves their positions by stress
// majorisation (Gansner, Koren and North, 2004).
func (l *Layout) placeByDistance(t *graph.Topology, linkLength float64) {
	const (
		rounds      = 200
		maxImproved = 400 // switches
	)
	count := float64(len(l.Switches))
	for i, sw := range graph.NearestFirst(t.Distances(0, nil)) {
		sine, cosine := math.Sincos(2 * math.Pi * float64(i) / count)
		l.Switches[sw] = Point{cosine * count * linkLength / 8, sine * count * linkLength / 8}
	}
	if len(l.Switches) > maxImproved {
		return
	}

	distances := make([][]uint16, len(l.Switches))
	for sw := range distances {
		distances[sw] = t.Distances(sw, nil)
	}
	// A graph with a small diameter needs longer links, so that all its switches have room.
	linkLength *= max(1, 1.2*math.Sqrt(count)/float64(slices.Max(distances[0])))
	for range rounds {
		for sw := range distances {
			l.Switches[sw] = l.improvedPosition(sw, distances[sw], linkLength)
		}
	}
}

// improvedPosition is one step of stress majorisation for a switch. Each other switch proposes the position that is at
// the ideal distance from itself, and the result is the mean of these, weighted in favour of near switches.
func (l *Layout) improvedPosition(sw int, distances []uint16, linkLength float64) Point {
	current := l.Switches[sw]
	var sum Point
	var totalWeight float64
	for other, hops := range distances {
		if other == sw {
			continue
		}
		from := l.Switches[other]
		dx, dy := current.X-from.X, current.Y-from.Y
		stretch := float64(hops) * linkLength / max(1, math.Hypot(dx, dy))
		weight := 1 / float64(hops) / float64(hops)
		sum.X += weight * (from.X + dx*stretch)
		sum.Y += weight * (from.Y + dy*stretch)
		totalWeight += weight
	}
	return Point{sum.X / totalWeight, sum.Y / totalWeight}
}

// placeHosts puts the hosts of each switch in rows, of which the first is centred at a gap below the switch.
func (l *Layout) placeHosts(t *graph.Topology, hostsPerRow int, gap float64) {
	for sw, centre := range l.Switches {
		hosts := hostsBelow(t, sw)
		middleColumn := float64(min(hostsPerRow, len(hosts))-1) / 2
		for i, host := range hosts {
			column, row := i%hostsPerRow, i/hostsPerRow
			l.Hosts[host] = Point{
				X: centre.X + (float64(column)-middleColumn)*l.HostStep,
				Y: centre.Y + gap + float64(row)*l.HostStep,
			}
		}
	}
}

// hostsBelow lists the hosts whose first link leads to a switch.
func hostsBelow(t *graph.Topology, sw int) (hosts []int) {
	for _, port := range t.Switches[sw].HostPorts() {
		if host := t.Switches[sw].Ports[port].Peer.Index; t.Whole(host) == host {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// fitToMargins moves the picture so that it begins one margin from the origin, rounds the positions, and sets Size.
func (l *Layout) fitToMargins() {
	topLeft := l.Switches[0]
	for _, p := range slices.Concat(l.Switches, l.Hosts) {
		topLeft = Point{min(topLeft.X, p.X), min(topLeft.Y, p.Y)}
	}
	for _, points := range [][]Point{l.Switches, l.Hosts} {
		for i, p := range points {
			moved := Point{math.Round(p.X - topLeft.X + margin), math.Round(p.Y - topLeft.Y + margin)}
			points[i] = moved
			l.Size = Point{max(l.Size.X, moved.X+margin), max(l.Size.Y, moved.Y+margin)}
		}
	}
}
