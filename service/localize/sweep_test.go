package localize

import (
	"math/rand/v2"
	"testing"

	"volur/topo/graph"
	"volur/topo/predict"
)

func TestASweepCrossesEveryLinkDirectionWithinItsBudget(t *testing.T) {
	for _, preset := range []string{"paper", "fattree:8", "vl2:4,4,2", "leafspine:1,1,2"} {
		topology, err := graph.Preset(preset)
		if err != nil {
			t.Fatal(err)
		}
		config := ProbeConfig{
			Network:  predict.Healthy(topology),
			HasHostd: func(string) bool { return true },
			Port:     7402,
			Random:   rand.New(rand.NewPCG(1, 0)),
		}

		// A train crosses about six link directions, so this budget allows some overlap.
		directions := 2 * len(topology.Links)
		budget := directions * sweepTrain / 2
		crossed := map[graph.Direction]bool{}
		for _, order := range new(Sweep).Plan(EvidenceFor(topology), config, budget) {
			budget -= int(order.Sent)
			for _, d := range order.Forward {
				crossed[d] = true
			}
		}

		// No route uses the spine of a single rack.
		if preset == "leafspine:1,1,2" {
			directions -= 2
		}
		if len(crossed) != directions || budget < 0 {
			t.Errorf("%s: %d of %d are crossed, with %d probes left", preset, len(crossed), directions, budget)
		}
	}
}

func TestASweepFindsFaultsWithoutTCP(t *testing.T) {
	for i, c := range []Component{someComponents[0], someComponents[2], someComponents[3], component(Host, "h9")} {
		fault := Suspect{Component: c, Loss: 0.1}
		f := newFabric(uint64(i), fault)
		f.background = 5e-5
		if v := f.run(2, 0); len(v.Suspects) > 0 || v.Basis.UnjudgedCount != v.Basis.Directions {
			t.Errorf("without a sweep: %+v", v)
		}
		f.sweep = new(Sweep)
		checkSuspects(t, f.run(30, 0), fault)
	}
}
