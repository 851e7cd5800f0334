package ways

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/internal/testkit/property"
)

func TestAConnectionLeavesASuspectAndReturnsToItsPreferredWay(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		port := rapid.Uint16Min(1024).Draw(t, "port")
		f := finderFromH1(hostdtest.H48, rapid.Bool().Draw(t, "ipv6"), port)
		first := bpf.Way{Port: uint32(port)}
		preferred := &Preferred{Way: first}

		f.Suspects = hostdtest.SuspectSwitch("tor1")
		if f.AvoidSuspects(first, preferred) != first {
			t.Fatal("it moves though every way is as bad")
		}

		path, _, _ := f.Endpoint.Paths(healthy, first)
		f.Suspects = hostdtest.SuspectSwitch(path[1].Switch)
		ways := f.WithBackups(f.AvoidSuspects(first, preferred), MaxBackups)
		if slices.ContainsFunc(ways, func(way bpf.Way) bool { return f.riskOf(way) > 0 }) {
			t.Fatalf("one of %v crosses the suspect", ways)
		}
		if f.AvoidSuspects(ways[0], preferred) != ways[0] {
			t.Fatal("it leaves a way that crosses no suspect")
		}

		f.Suspects = nil
		if f.AvoidSuspects(ways[0], preferred) != first {
			t.Fatal("it does not return once the suspect is cleared")
		}
		if f.AvoidSuspects(first, preferred) != first {
			t.Fatal("it does not stay on its preferred way")
		}
		if f.AvoidSuspects(ways[1], preferred) != ways[1] {
			t.Fatal("it returns after a later stall")
		}
	})
}

func TestThereAreSafestPortsOnlyWhereThePortMatters(t *testing.T) {
	f := finderFromH1(hostdtest.H48, false, 0)
	f.Random = NewRandom()
	isRisky := func(port uint16) bool { return f.riskOf(bpf.Way{Port: uint32(port)}) > 0 }

	// Between h1 and h48, some paths cross agg1, all cross tor1, and none crosses agg5.
	for suspect, wantPorts := range map[string]bool{"agg1": true, "tor1": false, "agg5": false} {
		f.Suspects = hostdtest.SuspectSwitch(suspect)
		safest := f.SafestPorts()
		ports := safest.Ports[:safest.Count]
		if wantPorts != (len(ports) > 0) || slices.ContainsFunc(ports, isRisky) {
			t.Errorf("%s: got %v", suspect, ports)
		}
	}
}
