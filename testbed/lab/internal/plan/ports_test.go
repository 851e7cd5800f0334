package plan

import "testing"

// portKinds returns the kind of each port by its interface. It checks that switchd's config has the same ports.
func portKinds(t *testing.T, p *Plan) map[string]PortKind {
	t.Helper()
	if len(p.Switchd.Ports) != len(p.Ports) {
		t.Fatalf("the plan has the ports %v, and switchd has %v", p.Ports, p.Switchd.Ports)
	}
	kinds := map[string]PortKind{}
	for i, port := range p.Ports {
		checkEqual(t, "switchd's interface", p.Switchd.Ports[i].Interface, port.Interface)
		checkEqual(t, "switchd's direction", p.Switchd.Ports[i].Out, port.Out)
		kinds[port.Interface] = port.Kind
	}
	checkEqual(t, "number of different interfaces", len(kinds), len(p.Ports))
	return kinds
}

func TestEachLinkGetsThePortsThatItNeeds(t *testing.T) {
	for name, c := range map[string]struct {
		topology string
		options  Options
		want     map[string]PortKind
	}{
		"switches joined in memory": {
			topology: chain,
			want:     map[string]PortKind{"link1b": VethUnderHost, "link3a": VethUnderHost},
		},
		"switches joined by a veth": {
			topology: chain,
			options:  Options{Wire: "veth"},
			want: map[string]PortKind{
				"link1b": VethUnderHost,
				"link2a": VethToSwitch,
				"link2b": VethToSwitch,
				"link3a": VethUnderHost,
			},
		},
		"switches joined by NICs": {
			topology: chainWithInterfaces("s1, s2", "s1: left, s2: right"),
			want:     map[string]PortKind{"link1b": VethUnderHost, "left": NIC, "right": NIC, "link3a": VethUnderHost},
		},
		"a Linux router": {
			topology: chain,
			options:  Options{Linux: []string{"s1"}, Wire: "veth"},
			want: map[string]PortKind{
				"link1a": VethToRouter,
				"link1b": VethUnderHost,
				"link2b": VethToRouter,
				"link3a": VethUnderHost,
			},
		},
		"a virtual machine": {
			topology: chainWithVM,
			want:     map[string]PortKind{"link1b": VethUnderHost, "link2a": TapToVM},
		},
	} {
		t.Run(name, func(t *testing.T) {
			checkEqual(t, "ports", portKinds(t, mustPlan(t, c.topology, c.options)), c.want)
		})
	}
}

func TestLinksThatALabCannotMakeAreRefused(t *testing.T) {
	const externalWithoutInterface = `{version: 1, switches: [s1], hosts: [a, {name: b, external: true}],
  links: [[a, s1], [s1, b]]}`
	cabled := chainWithInterfaces("s1, s2", "s1: left, s2: right")

	checkRefused(t, externalWithoutInterface, Options{}, "s1 needs an interface towards it")
	checkRefused(t, chainWithInterfaces("a, s1", "s1: left"), Options{}, "the lab runs the host a")
	checkRefused(t, chainWithInterfaces("s1, s2", "s1: left"), Options{}, "takes two NICs")
	checkRefused(t, chainWithInterfaces("s1, s2", "s1: tap"), Options{}, "takes two NICs")
	checkRefused(t, cabled, Options{Linux: []string{"s1"}}, "can have no interfaces")
}
