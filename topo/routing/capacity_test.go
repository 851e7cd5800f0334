package routing

import (
	"slices"
	"testing"

	"volur/topo/forward"
	"volur/topo/graph"
)

func TestWCMPSharesFlowsByWhatEachPathCanCarry(t *testing.T) {
	for _, c := range []struct {
		preset   string
		from, to string
		down     [2]string // the ends of a link that is down, if any
		want     []int     // the share of each uplink of from
	}{
		{"paper-lb-asym", "leaf1", "leaf2", [2]string{}, []int{1, 1, 2, 1, 1, 2}},
		{"paper-lb-asym", "leaf1", "leaf3", [2]string{"spine2", "leaf3"}, []int{1, 0, 2, 1, 2, 1}},
		{"fattree:6", "agg1", "tor4", [2]string{"core2", "agg4"}, []int{1, 0, 1}},
	} {
		topology, _ := graph.Preset(c.preset)
		topology = topology.WithGroup(forward.WCMP)
		down := map[int]bool{}
		if link, err := topology.Between(c.down[0], c.down[1]); err == nil {
			down[link[0].Link] = true
		}
		from, _ := topology.Switch(c.from)
		to, _ := topology.Switch(c.to)
		table := forward.Compile(New(topology).Without(down).State(from))
		key := forward.KeyOf(forward.Header{Dst: topology.SwitchAddrs(to).V4})

		total := 0
		for _, share := range c.want {
			total += share
		}
		picks := make([]int, len(topology.Switches[from].Ports))
		for hash := range total {
			picks[table.Entry(table.Lookup(&key)).Pick(uint16(hash))]++
		}
		if uplinks := picks[len(picks)-len(c.want):]; !slices.Equal(uplinks, c.want) {
			t.Errorf("%+v: got %v", c, picks)
		}
	}
}
