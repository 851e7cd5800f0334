package localize

import (
	"math"
	"math/rand/v2"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

const (
	// A target's probes are spread over at least minPathsPerTarget paths, so that no other component is on all of them.
	minPathsPerTarget = 4
	minProbesPerPath  = 2
	maxProbesPerPath  = 40
	// coverageShare is the share of the budget that is reserved for coverage probes while there is a suspect.
	coverageShare = 0.4
)

// ProbeOrder is the probes that one host should send on one path.
type ProbeOrder struct {
	// Count is the count that the probes will give, with its Time and Lost still unset. Sent is the number of probes.
	Count
	// Header is the header that puts the probes on the path.
	Header forward.Header
	// Forward is the link directions that the probes cross, and Reverse those that an echo's answers cross.
	Forward, Reverse []graph.Direction
}

// ProbeConfig is what ChooseProbes needs to know about the network and its hosts.
type ProbeConfig struct {
	// Network predicts the paths of probes.
	Network *predict.Network
	// HasHostd reports whether a host runs hostd, and so can send and count probes.
	HasHostd func(host string) bool
	// Port is the destination port of probes.
	Port uint16
	// Random picks the hosts and the source ports to try.
	Random *rand.Rand
}

// ChooseProbes returns the probes that will tell the next analysis the most. There are at most budget probes in all.
// The present time, now, is in seconds like Count.Time.
func (a *Analysis) ChooseProbes(config ProbeConfig, now float64, budget int) (orders []ProbeOrder) {
	if len(a.candidates) == 0 {
		return nil
	}
	a.currentSlot = int32(slotOf(now) - a.observations[0].slot)
	targets := a.targetsWithPaths(config)
	a.limitAtQueues(targets)

	reserved := 0.0
	coverage := a.measureCoverage()
	if coverage != nil {
		reserved = coverageShare * float64(budget)
		a.limitFaintTargets(targets)
	}
	shareFairly(targets, float64(budget)-reserved)

	for _, target := range targets {
		for _, order := range target.orders() {
			orders = append(orders, order)
			budget -= int(order.Sent)
		}
	}
	return append(orders, a.coverageProbes(config, coverage, budget)...)
}

// orders spreads a target's probes evenly over its best paths.
func (t *probeTarget) orders() (orders []ProbeOrder) {
	pathsNeeded := max(minPathsPerTarget, int(math.Ceil(t.probes/maxProbesPerPath)))
	// A probe that is lost is timed by its neighbours on the same path.
	pathsUsed := min(len(t.paths), int(t.probes)/minProbesPerPath, pathsNeeded)
	for _, path := range t.paths[:pathsUsed] {
		path.Sent = float64(min(maxProbesPerPath, int(t.probes)/pathsUsed))
		orders = append(orders, path.ProbeOrder)
	}
	return orders
}
