package bench

// A goal is a bound that the project has set on a figure, or on the ratio of two figures.
type goal struct {
	what   string
	figure selector
	// over is the denominator of a ratio. It selects no system if the goal is on a single figure.
	over  selector
	bound float64
	// atMost says that bound is an upper bound. Otherwise it is a lower bound.
	atMost bool
}

// A selector picks a figure from a report: the highest median of a metric among some systems in one scenario.
type selector struct {
	scenario string
	metric   Metric
	systems  []string
}

func highestOf(scenario string, metric Metric, systems ...string) selector {
	return selector{scenario: scenario, metric: metric, systems: systems}
}

// mostlyFaithful lies between the two values of the metric Faithful. With a bound of 1, no interval could be better.
const mostlyFaithful = 0.5

var goals = []goal{
	{
		what:   "1 hop: rate over the better of Open vSwitch and testpmd",
		figure: highestOf(oneHop, Mpps, "volur"),
		over:   highestOf(oneHop, Mpps, "ovs", "testpmd", "testpmd-busy"),
		bound:  1.05,
	},
	{
		what:   "1 hop: rate over the bare loop",
		figure: highestOf(oneHop, Mpps, "volur"),
		over:   highestOf(oneHop, Mpps, "bare"),
		bound:  0.9,
	},
	{
		what:   "5 shaped hops: rate over Linux with HTB",
		figure: highestOf(fiveHops, Mpps, "volur"),
		over:   highestOf(fiveHops, Mpps, "linux-htb", "linux-htb-rps"),
		bound:  4,
	},
	{
		what:   "5 shaped hops: rate over our own 1 hop",
		figure: highestOf(fiveHops, Mpps, "volur"),
		over:   highestOf(oneHop, Mpps, "volur"),
		bound:  0.85,
	},
	{
		what:   "5 shaped hops: TCP over Linux with HTB",
		figure: highestOf(fiveHopsTCP, Gbps, "volur"),
		over:   highestOf(fiveHopsTCP, Gbps, "linux-htb", "linux-htb-rps"),
		bound:  2,
	},
	{
		what:   "a flow at 10 Gbit/s: Gbit/s",
		figure: highestOf(flowAt10, Gbps, "volur"+onOffload),
		bound:  9.1,
	},
	{
		what:   "a flow at 10 Gbit/s: faithful (1) or not (0)",
		figure: highestOf(flowAt10, Faithful, "volur"+onOffload),
		bound:  mostlyFaithful,
	},
	{
		what:   "a flow at 100 Gbit/s: over Linux with HTB and offloads",
		figure: highestOf(flowAt100, Gbps, "volur"+onOffload),
		over:   highestOf(flowAt100, Gbps, "linux-htb"+withOffloads, "linux-htb-rps"+withOffloads),
		bound:  0.5,
	},
	{
		what:   "a flow at 100 Gbit/s: over Linux with HTB and wire-size packets",
		figure: highestOf(flowAt100, Gbps, "volur"+onOffload),
		over:   highestOf(flowAt100, Gbps, "linux-htb", "linux-htb-rps"),
		bound:  4,
	},
	{
		what:   "24 pairs: Gbit/s in all",
		figure: highestOf(manyPairs, Gbps, "volur"+onOffload),
		bound:  10,
	},
	{
		what:   "in memory: Mpps",
		figure: highestOf(inMemory, Mpps, fewRoutes),
		bound:  14.88,
	},
	{
		what:   "in memory: cost with 100,000 routes over that",
		figure: highestOf(inMemory, CPUPerPacket, manyRoutes),
		over:   highestOf(inMemory, CPUPerPacket, fewRoutes),
		bound:  1.5,
		atMost: true,
	},
	{
		what:   "up: time over Mininet's",
		figure: highestOf(startUp, UpSeconds, "volur"),
		over:   highestOf(startUp, UpSeconds, "mininet"),
		bound:  0.25,
		atMost: true,
	},
	{
		what:   "down: time over Mininet's",
		figure: highestOf(startUp, DownSeconds, "volur"),
		over:   highestOf(startUp, DownSeconds, "mininet"),
		bound:  0.25,
		atMost: true,
	},
	{
		what:   "fattree:16 over fattree:8: time a host",
		figure: highestOf(scaling, UpPerHost, "fattree:16"),
		over:   highestOf(scaling, UpPerHost, "fattree:8"),
		bound:  1.5,
		atMost: true,
	},
	{
		what:   "fattree:16 over fattree:8: memory a host",
		figure: highestOf(scaling, MBPerHost, "fattree:16"),
		over:   highestOf(scaling, MBPerHost, "fattree:8"),
		bound:  1.5,
		atMost: true,
	},
	{
		what:   "fattree:16: memory in MB",
		figure: highestOf(scaling, MemoryMB, "fattree:16"),
		bound:  4000,
		atMost: true,
	},
	{
		what:   "host programs: % of TCP throughput",
		figure: highestOf(hostCost, CostPercent, "tc"),
		bound:  5,
		atMost: true,
	},
	{
		what:   "black hole: median stall in ms",
		figure: highestOf(blackHole, StallMedian, "forward", "reverse"),
		bound:  100,
		atMost: true,
	},
	{
		what:   "link down to all hosts updated: p99 in ms",
		figure: highestOf(linkDown, UpdateP99, "48 hosts"),
		bound:  20,
		atMost: true,
	},
	{
		what:   "localising a million paths: seconds",
		figure: highestOf(localising, Seconds, largeFabric),
		bound:  5,
		atMost: true,
	},
	{
		what:   "localising a million paths: memory in MB",
		figure: highestOf(localising, PeakMB, largeFabric),
		bound:  2000,
		atMost: true,
	},
	{
		what:   "tags: % of the packet rate in memory",
		figure: highestOf(tagging, CostPercent, twoLeaves, sixLeaves),
		bound:  10,
		atMost: true,
	},
	{
		what:   "loading 100,000 hosts: seconds",
		figure: highestOf(loading, Seconds, largeFacebook),
		bound:  5,
		atMost: true,
	},
	{
		what:   "loading 100,000 hosts: memory in MB",
		figure: highestOf(loading, AllPeakMB, largeFacebook),
		bound:  1000,
		atMost: true,
	},
	{
		what:   "a GRE hop: rate over a plain one",
		figure: highestOf(tunnelling, Mpps, "volur-gre"),
		over:   highestOf(tunnelling, Mpps, "volur"),
		bound:  0.85,
	},
	{
		what:   "a hop of GRE in UDP: rate over a plain one",
		figure: highestOf(tunnelling, Mpps, "volur-gre-udp"),
		over:   highestOf(tunnelling, Mpps, "volur"),
		bound:  0.85,
	},
}
