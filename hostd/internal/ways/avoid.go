package ways

import (
	"cmp"
	"math"
	"slices"

	"volur/bpf"
)

// portsToCompare is how many random ports SafestPorts chooses from.
const portsToCompare = 96

// Preferred is the way that a connection returns to once that way crosses no suspect.
type Preferred struct {
	// Way is the connection's first way, or the way that the operator last moved it to.
	Way bpf.Way
	// displaced is true from when Way crosses a suspect until the connection is back on Way. A connection that left
	// Way only because it stalled does not return.
	displaced bool
}

// AvoidSuspects returns the way that the connection should take. That is the preferred way if the connection left it
// for a suspect that has since been cleared, or else a way with less risk than the current one, or else the current
// one. It updates preferred.
func (f *Finder) AvoidSuspects(current bpf.Way, preferred *Preferred) bpf.Way {
	switch {
	case f.riskOf(preferred.Way) > 0:
		preferred.displaced = true
	case current == preferred.Way:
		preferred.displaced = false
	case preferred.displaced && f.footprintOf(preferred.Way) != nil:
		return preferred.Way
	}

	best := candidate{way: current, risk: f.riskOf(current)}
	if best.risk > 0 {
		// The current way comes first, so that it wins a tie.
		candidates := append([]candidate{best}, slices.DeleteFunc(f.drawCandidates(current), f.isTaken)...)
		best = slices.MinFunc(candidates, func(a, b candidate) int { return cmp.Compare(a.risk, b.risk) })
	}
	return best.way
}

// SafestPorts returns a placement with the client's ports that have the least risk, of a random sample.
// The placement has no ports if the risk is the same for all.
func (f *Finder) SafestPorts() bpf.Placement {
	safest := bpf.Placement{AvoidsSuspects: 1}
	minRisk := math.Inf(1)
	maxRisk := 0.0

	for compared := 0; compared < portsToCompare; {
		port := RandomPort(f.Random)
		if !bpf.MayAlias(port, f.Endpoint.Tuple.RemotePort) {
			continue
		}
		compared++

		risk := f.riskOf(bpf.Way{Port: port})
		maxRisk = max(maxRisk, risk)
		if risk < minRisk {
			minRisk = risk
			safest.Count = 0
		}
		if risk == minRisk {
			safest.Ports[safest.Count] = uint16(port)
			safest.Count++
		}
	}

	if minRisk == maxRisk {
		return bpf.Placement{}
	}
	return safest
}

// riskOf sums the loss rates of the suspects that a way crosses in either direction.
func (f *Finder) riskOf(way bpf.Way) float64 {
	if len(f.Suspects) == 0 {
		return 0
	}
	path, reverse, _ := f.Endpoint.Paths(f.Network, way)
	return f.Suspects.Risk(f.Endpoint.Host, f.Endpoint.Peer, path, reverse)
}
