package bench

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/internal/machine/reexec"
	"volur/service/localize"
)

// The two sizes of input that the localiser is timed on.
const (
	smallFabric = "100,000 paths"   // a fat tree of 24-port switches, with 10,368 links
	largeFabric = "1,000,000 paths" // a fat tree of 52-port switches, with 105,456 links
)

const (
	pathsPerFault      = 10_000
	meanPacketsPerPath = 500
	// backgroundLoss is the share of its packets that a path without a fault loses.
	backgroundLoss = 5e-5
)

// localizeRole times the localiser on synthetic counts, and checks its suspects against the true faults.
var localizeRole = reexec.Register("bench-localize", func(_ context.Context, args []string) error {
	ports, paths := 24, 100_000
	if args[0] == largeFabric {
		ports, paths = 52, 1_000_000
	}
	tree := newSyntheticFatTree(ports)
	faults := tree.addFaults(paths / pathsPerFault)
	counts := tree.minuteOfCounts(paths)

	began := time.Now()
	suspects := localize.Localize(counts, localize.Options{}).Suspects
	took := time.Since(began)

	correct := 0.0
	for _, suspect := range suspects {
		if slices.ContainsFunc(faults, suspect.Is) {
			correct++
		}
	}
	return json.NewEncoder(os.Stdout).Encode(sample{
		Seconds:   took.Seconds(),
		PeakMB:    peakMegabytes(os.Getpid()),
		Precision: correct / float64(max(1, len(suspects))),
		Recall:    correct / float64(len(faults)),
	})
})

// A syntheticFatTree makes up the counts that the hosts of a fat tree with faults would report.
type syntheticFatTree struct {
	random *rand.Rand
	// half is half of a switch's ports. It is the number of hosts in a rack, and of racks in a pod.
	half  int
	hosts int

	switchLoss map[string]float64
	// linkLoss is by the two ends of a link direction.
	linkLoss map[[2]string]float64
}

func newSyntheticFatTree(ports int) *syntheticFatTree {
	half := ports / 2
	return &syntheticFatTree{
		random:     rand.New(rand.NewPCG(1, 0)),
		half:       half,
		hosts:      ports * half * half,
		switchLoss: map[string]float64{},
		linkLoss:   map[[2]string]float64{},
	}
}

// randomPair returns two hosts in different pods.
func (t *syntheticFatTree) randomPair() (src, dst int) {
	podSize := t.half * t.half
	src = t.random.IntN(t.hosts)
	dst = (src + podSize + t.random.IntN(t.hosts-2*podSize)) % t.hosts
	return src, dst
}

// randomPath returns the nodes from one host to another in a different pod, through a random core switch.
func (t *syntheticFatTree) randomPath(src, dst int) []string {
	aggInPod := t.random.IntN(t.half)
	core := aggInPod*t.half + t.random.IntN(t.half)
	host := func(h int) string { return "h" + strconv.Itoa(h) }
	tor := func(h int) string { return "tor" + strconv.Itoa(h/t.half) }
	agg := func(h int) string {
		pod := h / (t.half * t.half)
		return "agg" + strconv.Itoa(pod*t.half+aggInPod)
	}
	return []string{host(src), tor(src), agg(src), "core" + strconv.Itoa(core), agg(dst), tor(dst), host(dst)}
}

// addFaults makes some random components lose 1% to 10% of their packets. One in five is a switch, and the rest
// are links.
func (t *syntheticFatTree) addFaults(count int) (faults []localize.Component) {
	for i := range count {
		nodes := t.randomPath(t.randomPair())
		hop := 1 + t.random.IntN(3)
		from, to := nodes[hop-1], nodes[hop]
		loss := 0.01 + 0.09*t.random.Float64()
		if i%5 == 0 {
			t.switchLoss[to] = loss
			faults = append(faults, localize.Component{Kind: localize.Switch, Nodes: []string{to}})
		} else {
			t.linkLoss[[2]string{from, to}] = loss
			t.linkLoss[[2]string{to, from}] = loss
			faults = append(faults, localize.Component{Kind: localize.Link, Nodes: []string{from, to}})
		}
	}
	return faults
}

// minuteOfCounts returns the counts of that many paths between random hosts, spread evenly over a minute.
func (t *syntheticFatTree) minuteOfCounts(paths int) []localize.Count {
	switchesOn := func(nodes []string) string { return strings.Join(nodes[1:len(nodes)-1], ",") }
	counts := make([]localize.Count, paths)
	for i := range counts {
		src, dst := t.randomPair()
		path := t.randomPath(src, dst)
		reversePath := t.randomPath(dst, src)
		count := localize.Count{
			Time:        60 * float64(i) / float64(paths),
			Source:      localize.TCP,
			Src:         path[0],
			Dst:         path[len(path)-1],
			Path:        switchesOn(path),
			ReversePath: switchesOn(reversePath),
			Sent:        float64(1 + int(meanPacketsPerPath*t.random.ExpFloat64())),
		}

		// The gaps between lost packets are exponentially distributed.
		loss := t.lossOn(path)
		for next := t.random.ExpFloat64() / loss; next < count.Sent; next += t.random.ExpFloat64() / loss {
			count.Lost++
		}
		counts[i] = count
	}
	return counts
}

// lossOn returns the share of packets that a path loses.
func (t *syntheticFatTree) lossOn(nodes []string) float64 {
	delivered := 1 - backgroundLoss
	for hop := 1; hop < len(nodes); hop++ {
		from, to := nodes[hop-1], nodes[hop]
		delivered *= (1 - t.switchLoss[to]) * (1 - t.linkLoss[[2]string{from, to}])
	}
	return 1 - delivered
}
