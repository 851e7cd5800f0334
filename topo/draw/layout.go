// Package draw lays a topology out in the plane, and writes it as SVG or DOT.
package draw

import (
	"cmp"
	"math"
	"slices"

	"volur/topo/graph"
)

// Point is a place, with y downwards.
type Point struct {
	X float64 `json:"x"`
	Y float64 `json:"y"`
}

// Layout has a place for each node, within a size.
type Layout struct {
	Switches []Point `json:"switches"`
	Hosts    []Point `json:"hosts"`
	Size     Point   `json:"size"`
	// HostStep is the distance between hosts. Their names fit only if that is RoomyStep.
	HostStep float64 `json:"host_step"`
}

// Distances of a Layout.
const (
	SwitchWidth  = 62.0
	SwitchHeight = 22.0
	RoomyStep    = 28.0

	margin, tierStep, switchStep = 50.0, 120.0, SwitchWidth + 10
	tightStep, mostRoomyHosts    = 9.0, 128
	hostsInRow                   = 8
)

// Of returns the place of a node.
func (l *Layout) Of(n graph.Node) Point {
	if n.IsHost {
		return l.Hosts[n.Index]
	}
	return l.Switches[n.Index]
}

// tiersOf returns each switch's distance from the nearest with hosts, or nil if some link stays within a tier, as none does in a Clos.
func tiersOf(t *graph.Topology) []int {
	tiers := slices.Repeat([]int{-1}, len(t.Switches))
	queue := t.Racks()
	for _, rack := range queue {
		tiers[rack] = 0
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, port := range t.Switches[queue[0]].Ports {
			if peer := port.Peer.Index; !port.Peer.IsHost && tiers[peer] == tiers[queue[0]] {
				return nil
			} else if !port.Peer.IsHost && tiers[peer] < 0 {
				tiers[peer], queue = tiers[queue[0]]+1, append(queue, peer)
			}
		}
	}
	return tiers
}

// Lay puts a Clos in tiers above its hosts, and any other graph so that distances in the plane follow those in links.
func Lay(t *graph.Topology) *Layout {
	l := &Layout{Switches: make([]Point, len(t.Switches)), Hosts: make([]Point, len(t.Hosts)), HostStep: RoomyStep}
	if len(t.Hosts) > mostRoomyHosts {
		l.HostStep = tightStep
	}
	inRow := 1
	for sw := range t.Switches {
		inRow = max(inRow, min(hostsInRow, len(t.Switches[sw].HostPorts())))
	}
	rackStep := max(switchStep, float64(inRow)*l.HostStep+6)
	below := tierStep / 2
	if tiers := tiersOf(t); tiers != nil {
		l.layTiers(t, tiers, rackStep)
	} else {
		below = 1.6 * SwitchHeight
		l.layFreely(t, 1.9*rackStep)
	}
	for sw, at := range l.Switches {
		ports := t.Switches[sw].HostPorts()
		for i, port := range ports {
			across := float64(i%inRow) - float64(min(inRow, len(ports))-1)/2
			l.Hosts[t.Switches[sw].Ports[port].Peer.Index] = Point{at.X + across*l.HostStep, at.Y + below + float64(i/inRow)*l.HostStep}
		}
	}
	l.frame()
	return l
}

// layTiers puts each switch near the middle of those below it.
func (l *Layout) layTiers(t *graph.Topology, tiers []int, rackStep float64) {
	rows, width := make([][]int, slices.Max(tiers)+1), 0.0
	for sw, tier := range tiers {
		rows[tier] = append(rows[tier], sw)
		width = max(width, float64(len(rows[0]))*rackStep, float64(len(rows[tier]))*switchStep)
	}
	for tier, row := range rows {
		middle := map[int]float64{}
		for _, sw := range row {
			lower := slices.DeleteFunc(slices.Clone(t.Switches[sw].Ports), func(p graph.Port) bool { return p.Peer.IsHost || tiers[p.Peer.Index] > tier })
			for _, port := range lower {
				middle[sw] += l.Switches[port.Peer.Index].X / float64(len(lower))
			}
		}
		slices.SortStableFunc(row, func(a, b int) int { return cmp.Compare(math.Round(middle[a]), math.Round(middle[b])) })
		for i, sw := range row {
			l.Switches[sw] = Point{(float64(i) + 0.5) * width / float64(len(row)), -float64(tier) * max(tierStep, width/12)}
		}
	}
}

// layFreely begins with a ring, and improves on that by stress majorisation (Gansner, Koren and North, 2004) unless the graph is large.
func (l *Layout) layFreely(t *graph.Topology, linkLength float64) {
	const rounds, mostImproved = 200, 400
	count := float64(len(l.Switches))
	for i, sw := range graph.NearestFirst(t.Distances(0, nil)) {
		sine, cosine := math.Sincos(2 * math.Pi * float64(i) / count)
		l.Switches[sw] = Point{cosine * count * linkLength / 8, sine * count * linkLength / 8}
	}
	var distances [][]uint16
	for sw := 0; sw < len(l.Switches) && len(l.Switches) <= mostImproved; sw++ {
		distances = append(distances, t.Distances(sw, nil))
	}
	if len(distances) > 0 { // a graph with a small diameter needs longer links, for all to have room
		linkLength *= max(1, 1.2*math.Sqrt(count)/float64(slices.Max(distances[0])))
	}
	for range rounds {
		for sw, row := range distances {
			var sum Point
			var total float64
			for other, hops := range row {
				if from, at := l.Switches[other], l.Switches[sw]; other != sw {
					weight := 1 / float64(hops) / float64(hops)
					stretch := float64(hops) * linkLength / max(1, math.Hypot(at.X-from.X, at.Y-from.Y))
					sum = Point{sum.X + weight*(from.X+(at.X-from.X)*stretch), sum.Y + weight*(from.Y+(at.Y-from.Y)*stretch)}
					total = total + weight
				}
			}
			l.Switches[sw] = Point{sum.X / total, sum.Y / total}
		}
	}
}

// frame moves all to within a margin of the origin.
func (l *Layout) frame() {
	least := l.Switches[0]
	for _, at := range slices.Concat(l.Switches, l.Hosts) {
		least = Point{min(least.X, at.X), min(least.Y, at.Y)}
	}
	for _, points := range [][]Point{l.Switches, l.Hosts} {
		for i, at := range points {
			points[i] = Point{math.Round(at.X - least.X + margin), math.Round(at.Y - least.Y + margin)}
			l.Size = Point{max(l.Size.X, points[i].X+margin), max(l.Size.Y, points[i].Y+margin)}
		}
	}
}
