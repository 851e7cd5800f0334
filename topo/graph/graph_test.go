package graph_test

import (
	"net/netip"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

type size struct{ hosts, switches, links int }

func sizeOf(t *graph.Topology) size { return size{len(t.Hosts), len(t.Switches), len(t.Links)} }

func TestClosPresetsHaveTheirSizesAndAddresses(t *testing.T) {
	for spec, want := range map[string]size{
		"paper":             {48, 32, 120},
		"paper-lb":          {72, 12, 108},
		"paper-lb-asym":     {72, 12, 108},
		"leafspine:4,2,300": {1200, 6, 1208},
		"fattree:4":         {16, 20, 48},
		"FatTree:16":        {1024, 320, 3072},
	} {
		topology, err := graph.Preset(spec)
		if err != nil {
			t.Fatal(err)
		}
		if got := sizeOf(topology); got != want {
			t.Errorf("%s: got %+v, want %+v", spec, got, want)
		}
		checkAddresses(t, topology)
	}
}

func TestEachAsymmetricLeafHasTwoSlowUplinks(t *testing.T) {
	topology, _ := graph.Preset("paper-lb-asym")
	for _, leaf := range topology.Switches[:6] {
		slow := 0
		for _, port := range leaf.Ports {
			if topology.Links[port.Link].Shapes[0].Rate == 5*units.Gbit {
				slow++
			}
		}
		if slow != 2 {
			t.Errorf("%s has %d slow uplinks", leaf.Name, slow)
		}
	}
}

func TestBadPresetsSayHowToWriteThem(t *testing.T) {
	for spec, want := range map[string]string{
		"fattree:5":                "even",
		"fattree":                  "fattree:4",
		"fattree:1000":             "2 to 64",
		"leafspine:2,2":            "leafspine:4,2,8",
		"leafspine:0,1,1":          "leaves",
		"leafspine:4096,4096,4096": "limit",
	} {
		if _, err := graph.Preset(spec); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q in it", spec, err, want)
		}
	}
}

// checkAddresses checks that Owner finds every host, switch and port by its addresses, which lie in the right block.
func checkAddresses(t rapid.TB, topology *graph.Topology) {
	checkOwner := func(addrs graph.Addrs, sw int, want graph.End) {
		for family, addr := range []netip.Addr{addrs.V4, addrs.V6} {
			got, found := topology.Owner(addr)
			if !found || got != want || !topology.Block(sw)[family].Contains(addr) {
				t.Fatalf("%v belongs to %v, want %v within %v", addr, got, want, topology.Block(sw))
			}
		}
	}

	for i, host := range topology.Hosts {
		checkOwner(topology.HostAddrs(i), host.Switch, graph.End{Node: graph.Node{IsHost: true, Index: i}})
	}
	for i := range topology.Switches {
		checkOwner(topology.SwitchAddrs(i), i, graph.End{Node: graph.Node{Index: i}, Port: graph.NoPort})
		for _, port := range topology.Switches[i].FabricPorts() {
			checkOwner(topology.PortAddrs(i, port), i, graph.End{Node: graph.Node{Index: i}, Port: port})
		}
	}
}

func TestEveryAddressHasOneOwner(t *testing.T) {
	property.Check(t, func(t *rapid.T) { checkAddresses(t, graphtest.Topology(t)) })
}

func TestForeignAddressesHaveNoOwner(t *testing.T) {
	topology, _ := graph.Preset("paper")
	for _, text := range []string{
		"11.0.1.2", "10.0.0.2", "10.0.1.0", "10.0.1.100", "10.9.0.1",
		"fd11:1::2", "fd10:1:1::2", "::ffff:10.0.1.2",
	} {
		if owner, found := topology.Owner(netip.MustParseAddr(text)); found {
			t.Errorf("%s belongs to %v", text, owner)
		}
	}
}

func FuzzPreset(f *testing.F) {
	f.Add("fattree:4")
	f.Add("leafspine:2,2,2")
	f.Fuzz(func(t *testing.T, spec string) {
		if len(spec) > len("leafspine:99,99,99") {
			return
		}
		if _, err := graph.Preset(spec); err != nil && !input.IsBad(err) {
			t.Errorf("%q: %v is not marked as bad input", spec, err)
		}
	})
}
