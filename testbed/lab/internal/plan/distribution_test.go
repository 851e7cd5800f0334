package plan

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
)

// writeMachines writes a list of machines, each with the given nodes pinned to it, and returns its path.
// Machine n, counting from 1, is named mn and has the address 198.51.100.n.
func writeMachines(t *testing.T, pinnedNodes ...string) string {
	t.Helper()
	text := "version: 1\nmachines:\n"
	for i, nodes := range pinnedNodes {
		text += fmt.Sprintf("  - {name: m%d, address: 198.51.100.%[1]d, nodes: [%s]}\n", i+1, nodes)
	}
	path := filepath.Join(t.TempDir(), "machines.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustPlanPart(t *testing.T, whole *Plan, machine int) *Plan {
	t.Helper()
	p, err := NewPart(whole.Topology(), Options{Name: whole.Name}, whole.Distribution, machine)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// tunnelsOf describes each tunnel of a plan as its link direction, its remote address and its key.
func tunnelsOf(p *Plan) (tunnels []string) {
	for _, tunnel := range p.Switchd.Tunnels {
		from, to := p.Topology().Ends(tunnel.Out)
		tunnels = append(tunnels, fmt.Sprintf("%s>%s %v %d", from, to, tunnel.Remote, tunnel.Key))
	}
	return tunnels
}

func TestEachPartGetsItsOwnNodesAndTunnels(t *testing.T) {
	whole := mustPlan(t, chain, Options{Machines: writeMachines(t, "a", "s1", "s2, b")})
	whole.Distribution.Key = 100

	for machine, want := range []struct {
		ports   map[string]PortKind
		tunnels []string
		daemons []string
	}{
		{
			ports:   map[string]PortKind{"link1b": VethUnderHost},
			tunnels: []string{"a>s1 198.51.100.2 101"},
			daemons: []string{"switchd", "service", "hostd"},
		},
		{
			ports:   map[string]PortKind{},
			tunnels: []string{"s1>a 198.51.100.1 101", "s1>s2 198.51.100.3 102"},
			daemons: []string{"switchd", "service"},
		},
		{
			ports:   map[string]PortKind{"link3a": VethUnderHost},
			tunnels: []string{"s2>s1 198.51.100.2 102"},
			daemons: []string{"switchd", "service", "hostd"},
		},
	} {
		p := mustPlanPart(t, whole, machine)
		t.Run(p.Machine(), func(t *testing.T) {
			d := p.Describe()
			checkEqual(t, "ports", portKinds(t, p), want.ports)
			checkEqual(t, "tunnels", tunnelsOf(p), want.tunnels)
			checkEqual(t, "daemons", d.DaemonsOn(p.Machine()), want.daemons)
			checkEqual(t, "machines that it has tunnels to", len(whole.TunnelPeers(machine)), len(want.tunnels))
			checkEqual(t, "other switchds", len(p.Switchd.Peers), 2)
			checkEqual(t, "service", p.Switchd.Service, []string{"198.51.100.1:7400"})
			checkEqual(t, "standbys", p.Hostd.Standbys, []string{"198.51.100.2:7400", "198.51.100.3:7400"})
			checkEqual(t, "its own service", p.Service.Listen, fmt.Sprintf("198.51.100.%d:7400", machine+1))
			checkEqual(t, "description", d, whole.Describe())
		})
	}
}

func TestALabWithoutDisseminationHasNoStandbys(t *testing.T) {
	d := mustPlan(t, chain, Options{Machines: writeMachines(t, "a, s1, b", "s2"), NoDissemination: true}).Describe()
	checkEqual(t, "daemons", d.DaemonsOn("m2"), []string{"switchd"})
}

func TestAMachineWithoutNodesIsLeftOut(t *testing.T) {
	for name, c := range map[string]struct {
		topology    string
		pinnedNodes []string
	}{
		"m2 has no node":             {chain, []string{"a", "", "s1, s2, b"}},
		"m2 has only external nodes": {chainWithVM, []string{"a", "s2, b", "s1"}},
	} {
		t.Run(name, func(t *testing.T) {
			machines := writeMachines(t, c.pinnedNodes...)
			d := mustPlan(t, c.topology, Options{Machines: machines}).Describe()

			checkEqual(t, "machines", len(d.Machines), 2)
			checkEqual(t, "last machine's address", d.Machines[1].Address, netip.MustParseAddr("198.51.100.3"))
			checkEqual(t, "machine of s1", d.Switches[0].Machine, "m3")
			checkEqual(t, "tunnels", d.Tunnels, 1)
		})
	}
}

func TestACableBetweenMachinesNeedsNoTunnel(t *testing.T) {
	cabled := chainWithInterfaces("s1, s2", "s1: left, s2: right")
	whole := mustPlan(t, cabled, Options{Machines: writeMachines(t, "a, s1", "s2, b")})
	first := mustPlanPart(t, whole, 0)

	checkEqual(t, "ports", portKinds(t, first), map[string]PortKind{"link1b": VethUnderHost, "left": NIC})
	checkEqual(t, "tunnels", tunnelsOf(first), nil)
}

func TestTheEncapsulationOptionOverridesTheList(t *testing.T) {
	machines := writeMachines(t, "s1", "s2")
	for option, want := range map[string]string{"": "gre", "UDP": "udp"} {
		whole := mustPlan(t, chain, Options{Machines: machines, Encapsulation: option})
		checkEqual(t, "a part's encapsulation", string(mustPlanPart(t, whole, 1).Switchd.Encapsulation), want)
	}
}

func TestADistributedLabHasNoLinuxRouters(t *testing.T) {
	options := Options{Machines: writeMachines(t, "s1", "s2"), Linux: []string{"s1"}}
	checkRefused(t, chain, options, "a distributed lab cannot have")
}
