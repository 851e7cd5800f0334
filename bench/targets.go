package bench

import (
	"math"
	"slices"
)

// Target is a goal of the project's, and how a run stands to it.
type Target struct {
	What  string  `json:"what"`
	Value float64 `json:"value"`
	// Bound is the least that Value should be, or with AtMost the most.
	Bound  float64 `json:"bound"`
	AtMost bool    `json:"at_most"`
	Met    bool    `json:"met"`
}

// best returns the highest median among some systems, or NaN if any was not measured.
func (r *Report) best(work string, metric Metric, systems ...string) float64 {
	best := math.Inf(-1)
	for _, system := range systems {
		i := slices.IndexFunc(r.Results, func(result Result) bool { return result.Work == work && result.System == system })
		if i < 0 || r.Results[i].Metrics[metric].Samples == nil {
			return math.NaN()
		}
		best = max(best, r.Results[i].Metrics[metric].Median)
	}
	return best
}

// Judge sets the targets for which the report has all figures. Each is a ratio of medians.
func (r *Report) Judge() {
	ours := r.best(oneHop, Mpps, "volur")
	for _, t := range []Target{
		{What: "1 hop: rate over the better of Open vSwitch and testpmd", Value: ours / r.best(oneHop, Mpps, "ovs", "testpmd", "testpmd-busy"), Bound: 1.05},
		{What: "1 hop: rate over the bare loop", Value: ours / r.best(oneHop, Mpps, "bare"), Bound: 0.9},
		{What: "5 shaped hops: rate over Linux with HTB", Value: r.best(fiveHops, Mpps, "volur") / r.best(fiveHops, Mpps, "linux-htb", "linux-htb-rps"), Bound: 4},
		{What: "5 shaped hops: rate over our own 1 hop", Value: r.best(fiveHops, Mpps, "volur") / ours, Bound: 0.85},
		{What: "5 shaped hops: TCP over Linux with HTB", Value: r.best(fiveHopsTCP, Gbps, "volur") / r.best(fiveHopsTCP, Gbps, "linux-htb", "linux-htb-rps"), Bound: 2},
		{What: "in memory: Mpps", Value: r.best(inMemory, Mpps, fewRoutes), Bound: 14.88},
		{What: "in memory: cost with 100,000 routes over that", Value: r.best(inMemory, CPUPerPacket, manyRoutes) / r.best(inMemory, CPUPerPacket, fewRoutes), Bound: 1.5, AtMost: true},
		{What: "up: time over Mininet's", Value: r.best(startUp, UpSeconds, "volur") / r.best(startUp, UpSeconds, "mininet"), Bound: 0.25, AtMost: true},
		{What: "down: time over Mininet's", Value: r.best(startUp, DownSeconds, "volur") / r.best(startUp, DownSeconds, "mininet"), Bound: 0.25, AtMost: true},
		{What: "fattree:16 over fattree:8: time a host", Value: r.best(scaling, UpPerHost, "fattree:16") / r.best(scaling, UpPerHost, "fattree:8"), Bound: 1.5, AtMost: true},
		{What: "fattree:16 over fattree:8: memory a host", Value: r.best(scaling, MBPerHost, "fattree:16") / r.best(scaling, MBPerHost, "fattree:8"), Bound: 1.5, AtMost: true},
		{What: "fattree:16: memory in MB", Value: r.best(scaling, MemoryMB, "fattree:16"), Bound: 4000, AtMost: true},
		{What: "host programs: % of TCP throughput", Value: r.best(hostCost, CostPercent, "tc"), Bound: 5, AtMost: true},
		{What: "black hole: median stall in ms", Value: r.best(blackHole, StallMedian, "forward", "reverse"), Bound: 100, AtMost: true},
		{What: "link down to all hosts updated: p99 in ms", Value: r.best(linkDown, UpdateP99, "48 hosts"), Bound: 20, AtMost: true},
		{What: "localising a million paths: seconds", Value: r.best(localising, Seconds, largeFabric), Bound: 5, AtMost: true},
		{What: "localising a million paths: memory in MB", Value: r.best(localising, PeakMB, largeFabric), Bound: 2000, AtMost: true},
		{What: "tags: % of the packet rate in memory", Value: r.best(tagging, CostPercent, twoLeaves, sixLeaves), Bound: 10, AtMost: true},
		{What: "loading 100,000 hosts: seconds", Value: r.best(loading, Seconds, largeFacebook), Bound: 5, AtMost: true},
		{What: "loading 100,000 hosts: memory in MB", Value: r.best(loading, AllPeakMB, largeFacebook), Bound: 1000, AtMost: true},
		{What: "a GRE hop: rate over a plain one", Value: r.best(tunnelling, Mpps, "volur-gre") / r.best(tunnelling, Mpps, "volur"), Bound: 0.85},
		{What: "a hop of GRE in UDP: rate over a plain one", Value: r.best(tunnelling, Mpps, "volur-gre-udp") / r.best(tunnelling, Mpps, "volur"), Bound: 0.85},
	} {
		t.Met = t.AtMost && t.Value <= t.Bound || !t.AtMost && t.Value >= t.Bound
		if !math.IsNaN(t.Value) && !math.IsInf(t.Value, 0) {
			r.Targets = append(r.Targets, t)
		}
	}
}
