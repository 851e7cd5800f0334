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

	"volur/internal/machine"
	"volur/internal/machine/reexec"
	"volur/service/localize"
)

// A fat tree of 52 ports has 105,456 links, and one of 24 has 10,368.
const (
	largeFabric, smallFabric = "1,000,000 paths", "100,000 paths"

	pathsPerFault, meanPackets, backgroundLoss = 10_000, 500, 5e-5
)

// The measurement has a process of its own, whose peak memory is its alone.
var localizeRole = reexec.Register("bench-localize", func(_ context.Context, args []string) error {
	ports, paths := 24, 100_000
	if args[0] == largeFabric {
		ports, paths = 52, 1_000_000
	}
	counts, faults := synthesise(ports, paths)
	began := time.Now()
	suspects := localize.Localize(counts, localize.Options{}).Suspects
	took, named := time.Since(began), float64(len(suspects))
	right := float64(len(slices.DeleteFunc(suspects, func(s localize.Suspect) bool { return !slices.ContainsFunc(faults, s.Is) })))
	return json.NewEncoder(os.Stdout).Encode(sample{Seconds: took.Seconds(), PeakMB: float64(machine.PeakMemory(os.Getpid())) / 1e6, Precision: right / max(1, named), Recall: right / float64(len(faults))})
})

// fatTreePath returns the nodes between two hosts of different pods, by a random core.
func fatTreePath(random *rand.Rand, half, src, dst int) []string {
	column, core := random.IntN(half), random.IntN(half)
	agg := func(host int) string { return "agg" + strconv.Itoa(host/half/half*half+column) }
	return []string{
		"h" + strconv.Itoa(src), "tor" + strconv.Itoa(src/half), agg(src), "core" + strconv.Itoa(column*half+core), agg(dst), "tor" + strconv.Itoa(dst/half), "h" + strconv.Itoa(dst),
	}
}

// synthesise returns a minute of counts between random hosts of a fat tree, in which some links and switches lose 1% to 10%.
func synthesise(ports, paths int) (counts []localize.Count, faults []localize.Component) {
	random, half := rand.New(rand.NewPCG(1, 0)), ports/2
	hosts := ports * half * half
	drawPair := func() (src, dst int) {
		src = random.IntN(hosts)
		return src, (src + half*half + random.IntN(hosts-2*half*half)) % hosts
	}
	losses := map[[2]string]float64{}
	for len(faults) < paths/pathsPerFault {
		src, dst := drawPair()
		nodes := fatTreePath(random, half, src, dst)
		hop := 1 + random.IntN(3)
		loss := 0.01 + 0.09*random.Float64()
		if a, b := nodes[hop-1], nodes[hop]; len(faults)%5 == 0 {
			losses[[2]string{b}] = loss
			faults = append(faults, localize.Component{Kind: localize.Switch, Nodes: []string{b}})
		} else {
			losses[[2]string{a, b}], losses[[2]string{b, a}], faults = loss, loss, append(faults, localize.Component{Kind: localize.Link, Nodes: []string{a, b}})
		}
	}
	counts = make([]localize.Count, paths)
	for i := range counts {
		src, dst := drawPair()
		there := fatTreePath(random, half, src, dst)
		back := fatTreePath(random, half, dst, src)
		kept := 1 - backgroundLoss
		for hop := 1; hop < len(there); hop++ {
			kept *= (1 - losses[[2]string{there[hop]}]) * (1 - losses[[2]string{there[hop-1], there[hop]}])
		}
		c := &counts[i]
		*c = localize.Count{Time: 60 * float64(i) / float64(paths), Source: localize.TCP, Src: there[0], Dst: there[6], Path: strings.Join(there[1:6], ","), ReversePath: strings.Join(back[1:6], ",")}
		c.Sent = float64(1 + int(meanPackets*random.ExpFloat64()))
		for at := random.ExpFloat64() / (1 - kept); at < c.Sent; at += random.ExpFloat64() / (1 - kept) {
			c.Lost++
		}
	}
	return counts, faults
}
