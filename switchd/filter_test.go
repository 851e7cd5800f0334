package switchd

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"volur/dataplane"
	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/graph"
)

func TestAValueContinuesTheFieldBeforeIt(t *testing.T) {
	topology, _ := graph.Preset("fattree:4")
	got, err := parseFilter(topology, "dst=h5, h9,dport=80,5000-5999, Proto = tcp,udp,size=1500")
	want := &dataplane.Filter{
		Protos:   []forward.Proto{forward.TCP, forward.UDP},
		Dst:      slices.Concat(topology.HostAddrs(4).Exact(), topology.HostAddrs(8).Exact()),
		DstPorts: []dataplane.Range{{First: 80, Last: 80}, {First: 5000, Last: 5999}},
		Sizes:    []dataplane.Range{{First: 1500, Last: 1500}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v and %v, want %+v", got, err, want)
	}
}

func TestBadMatchesSayWhatToWrite(t *testing.T) {
	topology, _ := graph.Preset("fattree:4")
	for text, want := range map[string]string{
		"proto=tcp,dport5201": `cannot read "dport5201" in the match: a new field needs "="`,
		"dst=h5,h99":          `If it is another dst: unknown node "h99"`,
		"tcp":                 `cannot read "tcp" in the match: write fields`,
		"dst=h5,":             `cannot read "" in the match: write fields`,
		"dport=80,dport=443":  "has dport twice",
		"sise=100":            `did you mean "size"`,
		"size=9000-1000":      `size "1000" must be a whole number from 9000`,
		"size=":               `size "" must be a whole number`,
	} {
		if _, err := parseFilter(topology, text); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzFilter(f *testing.F) {
	topology, _ := graph.Preset("fattree:4")
	f.Add("proto=tcp, src=tor1,dst=10.0.0.0/8,sport=1-5,dport=0x50")
	f.Add("dst=h5,h9,dport=80,443,5000-5999,proto=tcp,udp,size=1000-9000")
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := parseFilter(topology, text)
		if err != nil {
			if !input.IsBad(err) {
				t.Errorf("the error does not blame the input: %v", err)
			}
			return
		}
		ranges := slices.Concat(filter.SrcPorts, filter.DstPorts, filter.Sizes)
		prefixes := slices.Concat(filter.Src, filter.Dst)
		runsBackwards := func(r dataplane.Range) bool { return r.First > r.Last }
		hasEveryValue := len(ranges)+len(prefixes)+len(filter.Protos) > strings.Count(text, ",")
		if !hasEveryValue || slices.ContainsFunc(ranges, runsBackwards) || slices.Contains(prefixes, netip.Prefix{}) {
			t.Errorf("got %+v", filter)
		}
	})
}
