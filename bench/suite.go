package bench

import (
	"context"
	"encoding/json"
	"os"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/machine/reexec"
)

// The scenarios of the suite, as a report names them.
const (
	oneHop      = "1 hop, 64 B"
	fiveHops    = "5 hops, 64 B"
	fiveHopsTCP = "5 hops, TCP"
	flowAt10    = "5 hops of 10 Gbit/s, TCP"
	flowAt100   = "5 hops of 100 Gbit/s, TCP"
	manyPairs   = "24 pairs across fattree:8, TCP"
	tunnelling  = "1 hop in tunnels, 64 B"
	inMemory    = "1 hop in memory"
	tagging     = "tags, 3 hops in memory"
	startUp     = "paper lab"
	scaling     = "fat trees"
	hostCost    = "host programs"
	blackHole   = "black hole"
	linkDown    = "link down"
	localising  = "localising"
	loading     = "loading for prediction"
	serving     = "service on loopback"
)

// The two systems of the scenario inMemory.
const (
	fewRoutes  = "volur, 100 routes"
	manyRoutes = "volur, 100,000 routes"
)

// SuiteSections names the sections of the suite, each of which can be run on its own.
var SuiteSections = []string{
	"one-hop", "five-hops", "tcp", "ports", "memory", "start-up", "scale",
	"hosts", "localize", "tags", "tunnels", "service", "loading",
}

// Suite returns the cases of some sections of the suite. The whole suite gives the figures of docs/performance.md.
func Suite(sections []string, duration time.Duration) (cases []Case, err error) {
	for _, section := range sections {
		more, err := sectionCases(section, duration)
		if err != nil {
			return nil, err
		}
		cases = append(cases, more...)
	}
	return cases, nil
}

func sectionCases(section string, duration time.Duration) ([]Case, error) {
	switch section {
	case "one-hop":
		systems := []string{"volur", "bare", "ovs", "testpmd", "testpmd-busy", "linux", "linux-rps"}
		return suiteOptions(systems, 1, duration).Cases()
	case "five-hops":
		return suiteOptions(slices.Concat(chainSystems, []string{"volur-veth"}), 5, duration).Cases()
	case "tcp":
		return tcpCases(duration)
	case "ports":
		return portsCases(duration)
	case "tunnels":
		cases, err := suiteOptions([]string{"volur", "volur-gre", "volur-gre-udp"}, 1, duration).Cases()
		for i := range cases {
			cases[i].scenario = tunnelling
		}
		return cases, err
	case "memory":
		return []Case{memoryCase(fewRoutes, 100, duration), memoryCase(manyRoutes, 100_000, duration)}, nil
	case "tags":
		measure := func(ctx context.Context, preset string) (sample, error) {
			return measureTags(ctx, preset, duration)
		}
		return variantCases(tagging, measure, twoLeaves, sixLeaves), nil
	case "start-up":
		return append(labCases(startUp, "volur", "paper"), newCase(startUp, "mininet", measureMininet, "paper")), nil
	case "scale":
		return slices.Concat(
			labCases(scaling, "fattree:8", "fattree:8"),
			labCases(scaling, "fattree:16", "fattree:16"),
		), nil
	case "hosts":
		return slices.Concat(
			variantCases(hostCost, measureHostCost, "tc", "xdp"),
			variantCases(blackHole, measureStalls, "forward", "reverse"),
			[]Case{newCase(linkDown, "48 hosts", measureUpdates, "paper")},
		), nil
	case "localize":
		return variantCases(localising, inSubprocess(localizeRole), smallFabric, largeFabric), nil
	case "loading":
		return variantCases(loading, inSubprocess(loadingRole), smallFacebook, largeFacebook), nil
	case "service":
		return []Case{
			serviceCase("1,000 hosts", thousandHosts, 1),
			serviceCase("10,000 hosts", tenThousandHosts, 1),
			serviceCase("10,000 hosts, 3 replicas", tenThousandHosts, 3),
		}, nil
	}
	return nil, input.Unknown("section of the suite", section, SuiteSections)
}

// chainSystems are the systems that are compared over several hops.
var chainSystems = []string{"volur", "linux", "linux-rps", "linux-htb", "linux-htb-rps"}

func suiteOptions(systems []string, hops int, duration time.Duration) Options {
	o := DefaultOptions()
	o.Systems = systems
	o.Hops = hops
	o.Duration = duration
	return o
}

// tcpCases sends TCP over five hops of each system without offloads, and then of Linux with them.
func tcpCases(duration time.Duration) ([]Case, error) {
	o := suiteOptions(chainSystems, 5, duration)
	o.TCP = true
	cases, err := o.Cases()
	if err != nil {
		return nil, err
	}

	o.Systems = []string{"linux"}
	o.offloads = true
	offloaded, err := o.Cases()
	return append(cases, offloaded...), err
}

func memoryCase(system string, routes int, duration time.Duration) Case {
	measure := func(ctx context.Context) (sample, error) { return measureMemoryHop(ctx, routes, duration) }
	return Case{scenario: inMemory, system: system, measure: measure}
}

// A measureFunc measures one variant of a scenario, such as one preset.
type measureFunc func(ctx context.Context, variant string) (sample, error)

func newCase(scenario, system string, measure measureFunc, variant string) Case {
	return Case{
		scenario: scenario,
		system:   system,
		measure:  func(ctx context.Context) (sample, error) { return measure(ctx, variant) },
	}
}

// variantCases returns a case for each variant of a scenario. The report gives the variant as the system.
func variantCases(scenario string, measure measureFunc, variants ...string) (cases []Case) {
	for _, variant := range variants {
		cases = append(cases, newCase(scenario, variant, measure, variant))
	}
	return cases
}

// inSubprocess measures in a process of its own, so that the peak memory is the measurement's alone. The role takes
// the variant as its argument, and prints the figures as JSON.
func inSubprocess(role reexec.Role) measureFunc {
	return func(ctx context.Context, variant string) (figures sample, err error) {
		cmd := role.Command(ctx, variant)
		cmd.Stderr = os.Stderr
		output, err := cmd.Output()
		if err == nil {
			err = json.Unmarshal(output, &figures)
		}
		return figures, err
	}
}
