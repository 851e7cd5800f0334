package plan

import (
	"testing"
	"time"

	"volur/topo/graph"
)

func TestManyHostsLeaveAFXDPSooner(t *testing.T) {
	paper, _ := graph.Preset("paper")
	for scale, want := range map[int]string{47: HostPortOffload, 48: HostPortXDP} {
		p, err := New(paper, Options{Scale: scale})
		if err != nil {
			t.Fatal(err)
		}
		checkEqual(t, "host port", p.Describe().HostPort, want)
	}
}

func TestBurstsAreShortAgainstTheFlowletGap(t *testing.T) {
	for want, options := range map[int][]Options{
		15_625: {{Rate: "1Gbit", Balance: "volur"}, {Rate: "1Gbit", Balance: "letflow", Scale: 200}},
		3000:   {{Rate: "1Mbit", Balance: "volur"}},
		0:      {{Rate: "1Gbit"}, {Rate: "10Gbit", Balance: "volur"}, {Rate: "unlimited", Balance: "volur"}},
	} {
		for _, o := range options {
			checkEqual(t, "burst size", mustPlan(t, chain, o).MaxBurstSize(graph.Direction{}), want)
		}
	}
}

func TestTheHostPortSuitsTheLinksAndTheOptions(t *testing.T) {
	// The chain has two hosts.
	for name, test := range map[string]struct {
		options Options
		want    PortKind
	}{
		"links that AF_XDP carries": {Options{Rate: "1Gbit"}, VethUnderHost},
		"faster links":              {Options{Rate: "1.1Gbit"}, TapToHost},
		"the same, scaled":          {Options{Rate: "10Gbit", Scale: 10, HostPort: "Auto"}, VethUnderHost},
		"unlimited links":           {Options{Rate: "unlimited", Scale: 1000}, TapToHost},
		"xdp by name":               {Options{Rate: "10Gbit", HostPort: "xdp"}, VethUnderHost},
		"offload by name":           {Options{Rate: "1Mbit", HostPort: "offload"}, TapToHost},
		"a merge window":            {Options{Rate: "1Mbit", MergeWindow: time.Millisecond}, TapToHost},
		"an AF_XDP mode":            {Options{Rate: "10Gbit", Mode: "generic"}, VethUnderHost},
		"XDP in the hosts":          {Options{Rate: "10Gbit", HostIngress: "xdp"}, VethToHost},
		"no back-pressure":          {Options{Rate: "1Mbit", NoBackPressure: true}, VethToHost},
	} {
		p := mustPlan(t, chain, test.options)
		checkEqual(t, name, portKinds(t, p)["link1b"], test.want)
		checkEqual(t, name+": offloaded", p.Describe().HostPort == HostPortOffload, test.want == TapToHost)
		checkEqual(t, name+": back-pressure", p.Describe().BackPressure, test.want != VethToHost)
	}
}
