package fleet

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

// newMachines returns machines named m0, m1 and so on.
func newMachines(count int) (machines []Machine) {
	for i := range count {
		machines = append(machines, Machine{Name: fmt.Sprint("m", i)})
	}
	return machines
}

// loadsOf counts the nodes on each machine.
func loadsOf(p *Placement, machines int) []int {
	loads := make([]int, machines)
	for _, machine := range slices.Concat(p.Switches, p.Hosts) {
		loads[machine]++
	}
	return loads
}

func countCutLinks(t *graph.Topology, p *Placement) (cut int) {
	for i := range t.Links {
		if p.Cuts(&t.Links[i]) {
			cut++
		}
	}
	return cut
}

func TestPresetsArePlacedEvenlyWithFewCutLinks(t *testing.T) {
	for _, c := range []struct {
		preset   string
		machines int
		maxLoad  int
		cut      int
	}{
		{preset: "paper", machines: 1, maxLoad: 80, cut: 0},
		{preset: "paper", machines: 3, maxLoad: 28, cut: 16},
		{preset: "paper", machines: 80, maxLoad: 1, cut: 120},
		{preset: "paper", machines: 100, maxLoad: 1, cut: 120},
		{preset: "fattree:8", machines: 8, maxLoad: 28, cut: 112},
		{preset: "paper-lb", machines: 6, maxLoad: 15, cut: 30},
	} {
		topology, _ := graph.Preset(c.preset)
		p, err := Place(topology, newMachines(c.machines))
		if err != nil {
			t.Fatal(err)
		}
		loads := loadsOf(p, c.machines)
		cut := countCutLinks(topology, p)
		if slices.Max(loads) > c.maxLoad || cut != c.cut {
			t.Errorf("%+v: %d links are cut, and the machines have %v", c, cut, loads)
		}
	}
}

func TestPinsHoldRacksStayTogetherAndNoMachineIsIdle(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		nodes := len(topology.Switches) + len(topology.Hosts)
		machines := newMachines(rapid.IntRange(1, nodes).Draw(t, "machines"))
		pinned := rapid.IntRange(0, len(topology.Switches)-1).Draw(t, "pinned")
		owner := rapid.IntRange(0, len(machines)-1).Draw(t, "owner")
		machines[owner].Nodes = []string{topology.Switches[pinned].Name}

		p, err := Place(topology, machines)
		if err != nil || p.Switches[pinned] != owner {
			t.Fatalf("got %+v, %v", p, err)
		}
		if again, _ := Place(topology, machines); !reflect.DeepEqual(p, again) {
			t.Fatalf("got %+v, and then %+v", p, again)
		}

		loads := loadsOf(p, len(machines))
		for host, machine := range p.Hosts {
			// A host leaves its rack only to be the one node of a machine.
			hasLeftRack := machine != p.Switches[topology.Hosts[host].Switch]
			if hasLeftRack && loads[machine] > 1 || slices.Min(loads) == 0 {
				t.Fatalf("got %+v", p)
			}
		}
	})
}

func TestBadPinsAreRefused(t *testing.T) {
	paper, _ := graph.Preset("paper")
	for want, pins := range map[string][2][]string{
		"tor1 is pinned to both m0 and m1": {{"tor*"}, {"tor1"}},
		`machine m1: unknown node "tor99"`: {nil, {"tor99"}},
	} {
		machines := newMachines(2)
		machines[0].Nodes = pins[0]
		machines[1].Nodes = pins[1]
		if _, err := Place(paper, machines); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
