package experiment

import (
	"slices"
	"strings"
	"testing"

	"volur/switchd/control"
)

func TestAnExperimentCanCompareRoutingSettings(t *testing.T) {
	runs := readRuns(t, `lab: {linux: [agg*, core*], routing: $routing, router_command: ./start}
sweep: {routing: [volur, external]}`)
	for i, want := range []int{0, 20} {
		topology := runs[i].Topology
		if len(topology.LinuxSwitches()) != 20 || len(topology.ExternallyRouted()) != want {
			t.Errorf("%v: the routers with external routing are %v", runs[i].Point, topology.ExternallyRouted())
		}
	}

	_, err := read("e.yaml", strings.NewReader(requiredKeys+"lab: {linux: tor1, routing: external}"), fakeFiles())
	if err == nil || !strings.Contains(err.Error(), "e.yaml:4: tor1 has external routing, and nothing would set") {
		t.Errorf("got %v", err)
	}
}

func TestRandomFaultsPassOverTheKernelsRoutes(t *testing.T) {
	for linux, wantsRoutes := range map[string]bool{`"*"`: false, "[agg*, core*]": true} {
		var switches []string
		run := readRuns(t, "lab: {linux: "+linux+"}\nfaults: {random: any, count: 30, loss: 1%}")[0]
		for _, fault := range run.Faults {
			if fault.Kind == control.OnRoute {
				switches = append(switches, fault.Nodes[0])
			}
		}
		isLinux := func(name string) bool { return !strings.HasPrefix(name, "tor") }
		if (len(switches) > 0) != wantsRoutes || slices.ContainsFunc(switches, isLinux) {
			t.Errorf("%s: routes fail on %q", linux, switches)
		}
	}
}
