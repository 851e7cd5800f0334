package bpf

import (
	"maps"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"volur/internal/testkit/sandbox"
)

// holdsConstants reports whether a map is one that the compiler made, such as .rodata.
func holdsConstants(mapName string) bool { return strings.HasPrefix(mapName, ".") }

func TestEveryMapIsInheritedFromAnyHook(t *testing.T) {
	sandbox.Require(t)
	spec, err := loadHost()
	must(t, err)

	for _, hooks := range []Hooks{{}, {Clsact: true}, {XDP: true}} {
		veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "host"}, PeerName: "peer"}
		must(t, netlink.LinkAdd(veth))
		earlier, err := LoadHost(HostOptions{Connections: 8, Policy: "volur"})
		must(t, err)
		if err := earlier.Attach(veth.Name, hooks); err != nil {
			t.Fatalf("%+v: %v", hooks, err)
		}
		must(t, earlier.Close())

		found, err := Inherit(veth.Name)
		for name := range spec.Maps {
			if !holdsConstants(name) && found[name] == nil {
				t.Errorf("%+v: %s is not inherited: %v", hooks, name, err)
			}
		}
		found.Close()
		must(t, netlink.LinkDel(veth))
	}
}

// A new hostd can take over the maps of a released hostd only if their names and sizes are the same.
func TestMapsKeepTheirReleasedNamesAndSizes(t *testing.T) {
	type sizes struct{ key, value uint32 }
	released := map[string]sizes{
		"volur_aliases":   {36, 8},
		"volur_announced": {4, 4},
		"volur_arrived":   {0, 16},
		"volur_balancing": {4, 24},
		"volur_fans":      {36, 152},
		"volur_flows":     {36, 192},
		"volur_hints":     {8, 32},
		"volur_legs":      {0, 88},
		"volur_places":    {36, 524},
		"volur_plans":     {36, 92},
		"volur_probes":    {4, 8},
		"volur_reroute":   {4, 4},
		"volur_status":    {4, 64},
		"volur_wants":     {0, 0},
	}

	spec, err := loadHost()
	must(t, err)
	got := map[string]sizes{}
	for name, m := range spec.Maps {
		if !holdsConstants(name) {
			got[name] = sizes{m.KeySize, m.ValueSize}
		}
	}
	if !maps.Equal(got, released) {
		t.Errorf("got  %v,\nwant %v", got, released)
	}
}
