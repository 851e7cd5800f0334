package bench

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"time"

	"volur/internal/input"
	"volur/internal/machine/reexec"
)

// The works of the suite.
const (
	oneHop, fiveHops, fiveHopsTCP = "1 hop, 64 B", "5 hops, 64 B", "5 hops, TCP"
	inMemory, startUp, scaling    = "1 hop in memory", "paper lab", "fat trees"
	hostCost, blackHole, linkDown = "host programs", "black hole", "link down"
	localising, tagging           = "localising", "tags, 3 hops in memory"
	loading                       = "loading for prediction"
	tunnelling, serving           = "1 hop in tunnels, 64 B", "service on loopback"

	fewRoutes, manyRoutes = "volur, 100 routes", "volur, 100,000 routes"
)

// SuiteParts names what the suite can be narrowed to.
var SuiteParts = []string{"one-hop", "five-hops", "tcp", "memory", "start-up", "scale", "hosts", "localize", "tags", "tunnels", "service", "loading"}

// Suite returns the cases behind docs/performance.md, or some of its parts.
func Suite(parts []string, duration time.Duration) (cases []Case, err error) {
	add := func(systems []string, change func(*Options)) {
		o := DefaultOptions()
		o.Systems, o.Duration = systems, duration
		change(&o)
		more, casesErr := o.Cases()
		if o.offloads && casesErr == nil {
			more[0].system += ", offloads on"
		}
		cases, err = append(cases, more...), cmp.Or(err, casesErr)
	}
	chains := []string{"volur", "linux", "linux-rps", "linux-htb", "linux-htb-rps"}
	for _, part := range parts {
		switch part {
		case "one-hop":
			add([]string{"volur", "bare", "ovs", "testpmd", "testpmd-busy", "linux", "linux-rps"}, func(*Options) {})
		case "five-hops":
			add(chains, func(o *Options) { o.Hops = 5 })
		case "tcp":
			add(chains, func(o *Options) { o.Hops, o.TCP = 5, true })
			add([]string{"linux"}, func(o *Options) {
				o.Hops = 5
				o.TCP = true
				o.offloads = true
			})
		case "memory":
			cases = append(cases, memoryCase(fewRoutes, 100, duration), memoryCase(manyRoutes, 100_000, duration))
		case "start-up":
			cases = append(cases, caseOf(startUp, "volur", "paper", measureLab), caseOf(startUp, "mininet", "paper", measureMininet))
		case "scale":
			cases = append(cases, caseOf(scaling, "fattree:8", "fattree:8", measureLab), caseOf(scaling, "fattree:16", "fattree:16", measureLab))
		case "hosts":
			cases = append(cases, caseOf(hostCost, "tc", "tc", measureHostCost), caseOf(hostCost, "xdp", "xdp", measureHostCost),
				caseOf(blackHole, "forward", "forward", measureStalls), caseOf(blackHole, "reverse", "reverse", measureStalls),
				caseOf(linkDown, "48 hosts", "paper", measureUpdates))
		case "localize":
			cases = append(cases, caseOf(localising, smallFabric, smallFabric, measureIn(localizeRole)), caseOf(localising, largeFabric, largeFabric, measureIn(localizeRole)))
		case "tags":
			measure := func(ctx context.Context, preset string) (sample, error) { return measureTags(ctx, preset, duration) }
			cases = append(cases, caseOf(tagging, twoLeaves, twoLeaves, measure), caseOf(tagging, sixLeaves, sixLeaves, measure))
		case "tunnels":
			first := len(cases)
			add([]string{"volur", "volur-gre", "volur-gre-udp"}, func(*Options) {})
			for i := first; i < len(cases); i++ {
				cases[i].work = tunnelling
			}
		case "loading":
			cases = append(cases, caseOf(loading, smallFacebook, smallFacebook, measureIn(loadingRole)), caseOf(loading, largeFacebook, largeFacebook, measureIn(loadingRole)))
		case "service":
			cases = append(cases, serviceCase("1,000 hosts", thousandHosts, 1), serviceCase("10,000 hosts", tenThousandHosts, 1), serviceCase("10,000 hosts, 3 replicas", tenThousandHosts, 3))
		default:
			return nil, input.Unknown("part of the suite", part, SuiteParts)
		}
	}
	return cases, err
}

func memoryCase(system string, routes int, duration time.Duration) Case {
	return Case{inMemory, system, func(ctx context.Context) (sample, error) { return measureMemoryHop(ctx, routes, duration) }}
}

func caseOf(work, system, argument string, measure func(context.Context, string) (sample, error)) Case {
	return Case{work, system, func(ctx context.Context) (sample, error) { return measure(ctx, argument) }}
}

// measureIn has a process of its own print the figures, so that its peak memory is theirs alone.
func measureIn(role reexec.Role) func(context.Context, string) (sample, error) {
	return func(ctx context.Context, argument string) (figures sample, err error) {
		cmd := role.Command(ctx, argument)
		cmd.Stderr = os.Stderr
		output, err := cmd.Output()
		if err == nil {
			err = json.Unmarshal(output, &figures)
		}
		return figures, err
	}
}
