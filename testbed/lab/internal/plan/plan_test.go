package plan

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	"volur/dataplane"
	"volur/internal/input"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
)

// chain is the topology a - s1 - s2 - b. Its links are numbered from 1 in that order.
const chain = `{version: 1, name: my chain, switches: [s1, s2], hosts: [a, b], links: [[a, s1], [s1, s2], [s2, b]]}`

// chainWithVM is the chain with s2 and b left to a virtual machine.
const chainWithVM = `{version: 1, switches: [s1, {name: s2, external: true}], hosts: [a, {name: b, external: true}],
  links: [[a, s1], {endpoints: [s1, s2], interfaces: {s1: tap}}, [s2, b]]}`

// chainWithInterfaces returns the chain with interfaces named for one link, which is "a, s1" or "s1, s2".
func chainWithInterfaces(link, interfaces string) string {
	return strings.Replace(chain, "["+link+"], [", "{endpoints: ["+link+"], interfaces: {"+interfaces+"}}, [", 1)
}

func readTopology(t *testing.T, text string) *graph.Topology {
	t.Helper()
	topology, err := format.Read("t.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func mustPlan(t *testing.T, topology string, options Options) *Plan {
	t.Helper()
	p, err := New(readTopology(t, topology), options)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func checkEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func checkRefused(t *testing.T, topology string, options Options, want string) {
	t.Helper()
	_, err := New(readTopology(t, topology), options)
	if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("%+v: got %v, want an error that blames the input and says %q", options, err, want)
	}
}

func TestZeroOptionsGiveTheDefaults(t *testing.T) {
	p := mustPlan(t, chain, Options{})
	d := p.Describe()

	checkEqual(t, "name", d.Name, "my-chain")
	checkEqual(t, "scale", d.Scale, 1)
	checkEqual(t, "workers", d.Workers, 1)
	checkEqual(t, "wire", d.Wire, "memory")
	checkEqual(t, "balance", d.Balance, ECMP)
	checkEqual(t, "supervised", d.Supervised, true)
	checkEqual(t, "service", d.ServiceAddress, "127.0.0.1:7400")
	checkEqual(t, "daemons", d.DaemonsOn(""), []string{"switchd", "service", "hostd"})
	checkEqual(t, "namespace of a", d.Hosts[0].Namespace, "volur.my-chain.a")
	checkEqual(t, "hosts", p.HostCount(), 2)
	checkEqual(t, "warnings", len(p.Warnings()), 0)
}

func TestBadOptionsAreRefused(t *testing.T) {
	for want, options := range map[string]Options{
		"cannot be used":           {Name: "../x"},
		"memory, veth":             {Wire: "copper"},
		"AF_XDP mode":              {Mode: "fast"},
		"unit":                     {Rate: "10"},
		"kind of group":            {Group: "round"},
		"scale":                    {Scale: -1},
		"balance setting":          {Balance: "best"},
		"leave out one":            {Balance: WCMP, Group: "modulo"},
		"no host has a hostd":      {Balance: "volur", WithoutHostd: []string{"all"}},
		"lose the congestion tags": {Balance: CONGA, Linux: []string{"s1"}},
		"encapsulation":            {Encapsulation: "vxlan"},
		"cannot read the machines": {Machines: "no-such-file.yaml"},
		"host-ingress setting":     {HostIngress: "nft"},
		"host port":                {HostPort: "tap"},
		"cannot take the bursts":   {HostPort: "offload", HostIngress: "xdp"},
		"merge window":             {MergeWindow: -1},
		"host-tc setting":          {HostTC: "htb"},
		"connections":              {Connections: -1},
		`unknown host "d"`:         {WithoutHostd: []string{"all", "d"}},
		`unknown host "c"`:         {WithoutHostd: []string{"c"}},
	} {
		checkRefused(t, chain, options, want)
	}
}

func TestOptionsChangeACopyOfTheTopology(t *testing.T) {
	original := readTopology(t, chain)
	p, err := New(original, Options{Rate: "7Mbit", Group: "resilient"})
	if err != nil {
		t.Fatal(err)
	}
	p.LimitMTU(1400)

	checkEqual(t, "group", p.Describe().Switches[0].Group, "resilient")
	checkEqual(t, "MTU", p.Topology().LargestMTU(), 1400)
	checkEqual(t, "the caller's topology", string(format.YAML(original)), string(format.YAML(readTopology(t, chain))))
}

func TestWithoutHostdAppliesToTheConfigAndTheDescription(t *testing.T) {
	chainWithHostAll := strings.ReplaceAll(chain, "[a, ", "[all, ")
	for _, c := range []struct {
		topology string
		without  []string
		want     []string
	}{
		{topology: chain, want: []string{"a", "b"}},
		{topology: chain, without: []string{"a"}, want: []string{"b"}},
		{topology: chain, without: []string{"all"}},
		{topology: chainWithHostAll, without: []string{"all"}, want: []string{"b"}},
		{topology: chainWithVM, want: []string{"a"}},
	} {
		p := mustPlan(t, c.topology, Options{WithoutHostd: c.without})
		d := p.Describe()

		var configured, described []string
		for _, host := range p.Hostd.Hosts {
			configured = append(configured, host.Name)
		}
		for _, host := range d.Hosts {
			if host.Hostd {
				described = append(described, host.Name)
			}
		}
		checkEqual(t, "hosts in hostd's config", configured, c.want)
		checkEqual(t, "hosts described as having a hostd", described, c.want)
		checkEqual(t, "hostd runs", slices.Contains(d.DaemonsOn(""), "hostd"), len(c.want) > 0)
	}
}

func TestBalanceConfiguresTheSwitchesAndTheHosts(t *testing.T) {
	connection := forward.Header{Proto: forward.TCP, SrcPort: 40000}
	for _, c := range []struct {
		balance  string
		switches dataplane.Balance
		policy   string
		reroute  bool
	}{
		{balance: ECMP, switches: dataplane.BalanceOff, reroute: true},
		{balance: WCMP, switches: dataplane.BalanceOff, reroute: true},
		{balance: CONGA, switches: dataplane.BalanceCONGA},
		{balance: "letflow", switches: dataplane.BalanceTags, policy: "letflow", reroute: true},
	} {
		t.Run(c.balance, func(t *testing.T) {
			p := mustPlan(t, chain, Options{Balance: c.balance})
			d := p.Describe()

			checkEqual(t, "the switches' setting", p.Switchd.Balance, c.switches)
			checkEqual(t, "the hosts' policy", p.Hostd.Policy, c.policy)
			checkEqual(t, "hosts reroute", p.Hostd.Reroute, c.reroute)
			checkEqual(t, "groups are wcmp", d.Switches[0].Group == forward.WCMP, c.balance == WCMP)
			checkEqual(t, "hosts may rewrite ports", d.MayRewrite(connection), c.policy != "")
		})
	}
}

func TestALinuxRouterGetsANamespaceAndTheAgent(t *testing.T) {
	p := mustPlan(t, chain, Options{Name: "x", Linux: []string{"s2"}})
	d := p.Describe()

	checkEqual(t, "switchd's routers", p.Switchd.Routers, map[int]string{1: "volur.x.s2"})
	checkEqual(t, "described routers", d.Routers(), d.Switches[1:])
	checkEqual(t, "the agent's routers", len(p.Agent.Routers), 1)
	checkEqual(t, "daemons", d.DaemonsOn(""), []string{"switchd", "service", "hostd", "agent"})
}

func TestAVirtualMachineGetsTapsAndAManagementBridge(t *testing.T) {
	p := mustPlan(t, chainWithVM, Options{})
	d := p.Describe()

	checkEqual(t, "taps", d.Taps, []Tap{{Switch: "s1", To: "s2", Interface: "link2a", Management: "link2am"}})
	checkEqual(t, "has a bridge", p.HasManagementBridge(), true)
	checkEqual(t, "service", d.ServiceAddress, "169.254.76.1:7400")
	checkEqual(t, "switchd's switches", p.Switchd.Switches, []int{0})
	checkEqual(t, "hosts have planned MAC addresses", p.Switchd.PlannedMACs, false)
	checkEqual(t, "namespace of b", d.Hosts[1].Namespace, "")
}
