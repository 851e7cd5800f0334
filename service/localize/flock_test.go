package localize

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

var (
	flockTrials = flag.Uint64("trials", 1, "how many seeds each test of Flock's setting runs")
	firstTrial  = flag.Uint64("first-trial", 1, "the first of those seeds")
)

// flockCounts returns counts as Flock's simulator makes them (Harsh et al., 2023). On a fat tree of 10-port switches,
// each link direction loses up to maxBackground, and each faulty one 0.2% to 2%. Flow sizes follow Pareto's
// distribution with shape 1.05 and a mean of 200 KB.
func flockCounts(seed uint64, maxBackground float64, faultCount int) (counts []Count, faults []Component) {
	const flows, shape, meanBytes, packetBytes = 250_000, 1.05, 200e3, 1500

	t, _ := graph.Preset("fattree:10")
	network := predict.Healthy(t)
	random := rand.New(rand.NewPCG(seed, math.Float64bits(maxBackground)))
	losses := make([]float64, 2*len(t.Links))
	for i := range losses {
		losses[i] = maxBackground * random.Float64()
	}
	for _, i := range random.Perm(len(losses))[:faultCount] {
		losses[i] = 0.002 + 0.018*random.Float64()
		from, to := t.Ends(graph.DirectionAt(i))
		faults = append(faults, Component{Kind: Link, Nodes: []string{from, to}, OneWay: true})
	}

	for range flows {
		src := random.IntN(len(t.Hosts))
		dst := (src + 1 + random.IntN(len(t.Hosts)-1)) % len(t.Hosts)
		h := forward.Header{Src: t.HostAddrs(src).V4, Dst: t.HostAddrs(dst).V4, Proto: forward.TCP}
		h.SrcPort = uint16(random.Uint32())
		path, _ := network.Predict(h)
		reversePath, _ := network.Predict(h.Reply())
		bytes := meanBytes * (shape - 1) / shape / math.Pow(1-random.Float64(), 1/shape)
		count := Count{
			Source:      TCP,
			Src:         t.Hosts[src].Name,
			Dst:         t.Hosts[dst].Name,
			Path:        path.String(),
			ReversePath: reversePath.String(),
			Sent:        math.Ceil(bytes / packetBytes),
		}

		// The gaps between lost packets are exponentially distributed.
		additive := 0.0
		directions, _ := predict.DirectionsOf(network, h)
		for _, d := range directions {
			additive += toAdditive(losses[d.Index()])
		}
		for next := random.ExpFloat64() / additive; next < count.Sent; next += random.ExpFloat64() / additive {
			count.Lost = min(count.Sent, count.Lost+1)
		}
		counts = append(counts, count)
	}
	return counts, faults
}

func TestFlocksFaultsStandOutFromTheBackground(t *testing.T) {
	var named, faulty, correct float64
	for seed := *firstTrial; seed < *firstTrial+*flockTrials; seed++ {
		counts, faults := flockCounts(seed, 1e-4, 10-int((seed-1)%10))
		v := Localize(counts, Options{})
		for _, suspect := range v.Suspects {
			isExact := func(fault Component) bool { return fault.String() == suspect.Component.String() }
			if slices.ContainsFunc(faults, isExact) {
				correct++
			} else {
				t.Logf("seed %d: %v is not one of %v", seed, suspect, faults)
			}
		}
		named += float64(len(v.Suspects))
		faulty += float64(len(faults))

		if b := v.Basis.Background; math.Abs(b.Mean/5e-5-1) > 0.3 || b.Spread < 2e-5 || b.Spread > 1e-4 {
			t.Errorf("seed %d: the background is taken to be %+v", seed, b)
		}
	}

	t.Logf("%.0f faults: precision %.3f, recall %.3f", faulty, correct/named, correct/faulty)
	if correct < 0.97*named || correct < 0.92*faulty {
		t.Error("the goals are 0.97 and 0.92")
	}
}

func TestFlocksBackgroundAloneIsNoFault(t *testing.T) {
	backgrounds := []float64{1e-3, 1e-4, 1e-5}
	if *flockTrials == 1 {
		backgrounds = backgrounds[:1]
	}
	for _, maxBackground := range backgrounds {
		for seed := *firstTrial; seed < *firstTrial+*flockTrials; seed++ {
			counts, _ := flockCounts(seed, maxBackground, 0)
			v := Localize(counts, Options{})
			if len(v.Suspects)+len(v.Unconfirmed) > 0 || v.Basis.Losses.Unplaced > 0 {
				t.Errorf("seed %d, up to %v: got %+v", seed, maxBackground, v)
			}
		}
	}
}
