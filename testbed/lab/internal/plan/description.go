package plan

import (
	"net/netip"
	"slices"
	"time"

	"volur/bpf"
	"volur/dataplane"
	"volur/testbed/lab/internal/naming"
	"volur/topo/balance"
	"volur/topo/forward"
)

// Description holds the facts about a lab that stay the same while it runs.
type Description struct {
	Name string `json:"name"`
	// Topology is the name of the lab's topology.
	Topology string `json:"topology"`
	// Created is when the lab was brought up. It is zero for a lab that is only planned.
	Created time.Time `json:"created,omitzero"`
	// Scale, Wire, Balance and Workers are as in Options, with the defaults filled in.
	Scale   int    `json:"scale"`
	Wire    string `json:"wire"`
	Balance string `json:"balance"`
	Workers int    `json:"workers"`
	// HostPort is "xdp" or "offload". A record without it is of a lab on AF_XDP.
	HostPort string `json:"host_port,omitzero"`
	// BackPressure says that each host is slowed to the rate of its own link.
	BackPressure bool `json:"back_pressure,omitzero"`
	// MergeWindow is in model time, and is zero unless the hosts' ports are offloaded.
	MergeWindow time.Duration `json:"merge_window_ns,omitzero"`
	// Balancing is zero unless the switches measure congestion.
	Balancing balance.Settings `json:"balancing,omitzero"`
	// Congestion is the hosts' TCP congestion control, or "" for the machine's.
	Congestion string `json:"congestion"`
	// Supervised says that a daemon that dies is restarted.
	Supervised bool `json:"supervised"`
	// NoDissemination says that the hosts keep the first version of the switch state.
	NoDissemination bool `json:"no_dissemination,omitempty"`
	// Namespace is the fabric namespace, which holds switchd's interfaces.
	Namespace string   `json:"netns"`
	Hosts     []Host   `json:"hosts"`
	Switches  []Switch `json:"switches"`
	// FurtherInterfaces has the links of hosts beyond their first.
	FurtherInterfaces []Interface `json:"further_interfaces,omitempty"`
	// ServiceAddress is the service's address in the fabric namespace. It is "" in a distributed lab.
	ServiceAddress string `json:"service,omitempty"`
	Taps           []Tap  `json:"taps,omitempty"`

	// Machines, Encapsulation and Tunnels are set only in a distributed lab.
	Machines      []Machine `json:"machines,omitempty"`
	Encapsulation string    `json:"encapsulation,omitempty"`
	// Tunnels counts the links that go through a tunnel.
	Tunnels int `json:"tunnels,omitempty"`
}

// Host describes a host of a lab.
type Host struct {
	Name string     `json:"name"`
	IP   netip.Addr `json:"ip"`
	IP6  netip.Addr `json:"ip6"`
	// Namespace is the host's network namespace, and Interface is its interface there. An external host has neither.
	Namespace string `json:"netns"`
	Interface string `json:"interface"`
	// Switch is the name of the host's ToR.
	Switch string `json:"switch"`
	// Hostd says that a hostd counts and reroutes the host's connections.
	Hostd bool `json:"hostd"`
	// Machine names the machine that runs the host. It is "" unless the lab is distributed.
	Machine string `json:"machine,omitempty"`
	// External says that the lab does not run the host.
	External bool `json:"external,omitempty"`
}

// Interface describes one link of a host, as if the host had no other. Any but the first has a name like "h1-eth1".
type Interface struct {
	Host
	// HostName is the name of the whole host.
	HostName string `json:"host"`
}

// Interfaces lists the links of all hosts, in the order of the topology's Hosts.
func (d *Description) Interfaces() []Interface {
	interfaces := make([]Interface, len(d.Hosts))
	for i, host := range d.Hosts {
		interfaces[i] = Interface{Host: host, HostName: host.Name}
	}
	return append(interfaces, d.FurtherInterfaces...)
}

// InterfacesOf lists the links that a name stands for: all of a host's, from eth0 on, or a further interface alone.
func (d *Description) InterfacesOf(name string) []Interface {
	return slices.DeleteFunc(d.Interfaces(), func(i Interface) bool { return i.Name != name && i.HostName != name })
}

// Switch describes a switch of a lab.
type Switch struct {
	Name  string            `json:"name"`
	IP    netip.Addr        `json:"ip"`
	IP6   netip.Addr        `json:"ip6"`
	Hash  forward.Function  `json:"hash"`
	Group forward.GroupKind `json:"group"`
	// Machine names the machine that runs the switch. It is "" unless the lab is distributed.
	Machine string `json:"machine,omitempty"`
	// External says that the lab does not run the switch.
	External bool `json:"external,omitempty"`
	// Namespace is the network namespace of a Linux router. Other switches have none.
	Namespace string `json:"netns,omitempty"`
}

// Machine describes a machine of a distributed lab.
type Machine struct {
	Name string `json:"name"`
	// SSH and Port say where ssh logs in. A Port of 0 lets ssh choose.
	SSH  string `json:"ssh"`
	Port int    `json:"port,omitempty"`
	// Address is the machine's end of its tunnels. It may be unknown until the lab is brought up.
	Address netip.Addr `json:"address,omitzero"`
	// Nodes names the switches and hosts that are placed on the machine.
	Nodes []string `json:"nodes"`
	// Standby says that the machine runs a standby of the service, which the first machine runs.
	Standby bool `json:"standby,omitzero"`

	// State and Daemons, which has the PID of each running daemon, are set only in a lab.Info.
	State   string         `json:"state,omitempty"`
	Daemons map[string]int `json:"daemons,omitempty"`
}

// DaemonsOn lists the daemons that a machine should run. In a lab that is not distributed, the machine's name is "".
func (d *Description) DaemonsOn(machine string) []string {
	daemons := []string{naming.Switchd}
	isItsStandby := func(m Machine) bool { return m.Name == machine && m.Standby }
	if len(d.Machines) == 0 || d.Machines[0].Name == machine || slices.ContainsFunc(d.Machines, isItsStandby) {
		daemons = append(daemons, naming.Service)
	}
	if slices.ContainsFunc(d.Hosts, func(host Host) bool { return host.Hostd && host.Machine == machine }) {
		daemons = append(daemons, naming.Hostd)
	}
	if len(d.Routers()) > 0 {
		daemons = append(daemons, naming.Agent)
	}
	return daemons
}

// Routers lists the switches that are Linux routers.
func (d *Description) Routers() (routers []Switch) {
	for _, sw := range d.Switches {
		if sw.Namespace != "" {
			routers = append(routers, sw)
		}
	}
	return routers
}

// MayRewrite reports whether the hosts would give rewritten ports to the flowlets of a connection with this header.
func (d *Description) MayRewrite(header forward.Header) bool {
	hostsBalance := slices.Contains(bpf.Policies(), d.Balance)
	isUnlabelledTCP := header.Proto == forward.TCP && header.FlowLabel == 0
	return hostsBalance && isUnlabelledTCP && bpf.IsEphemeral(uint32(header.SrcPort))
}

// Describe describes the whole lab, even if the plan is for one part of it.
func (p *Plan) Describe() Description {
	d := Description{
		Name:            p.Name,
		Topology:        p.Topology().Name,
		Scale:           p.Switchd.Scale,
		Wire:            p.wire,
		HostPort:        p.hostPort,
		BackPressure:    p.Switchd.BackPressure,
		Balance:         p.balance,
		Workers:         p.Switchd.Workers,
		Congestion:      p.Congestion,
		Supervised:      !p.Options.NoSupervise,
		NoDissemination: p.Service.NoDissemination,
		Namespace:       naming.FabricNamespace(p.Name),
		Switches:        p.describeSwitches(),
		Taps:            p.taps(),
	}
	p.describeHosts(&d)
	if p.Switchd.Balance != dataplane.BalanceOff {
		d.Balancing = balance.WithDefaults(p.Switchd.Balancing)
	}
	if p.hostPort == HostPortOffload {
		d.MergeWindow = p.Switchd.MergeWindow
	}
	if p.Distribution == nil {
		d.ServiceAddress = p.Service.Listen
	} else {
		p.describeDistribution(&d)
	}
	return d
}

func (p *Plan) describeHosts(d *Description) {
	t := p.Topology()
	for index, host := range t.Hosts {
		addrs := t.HostAddrs(index)
		whole := t.WholeName(index)
		described := Host{
			Name:     host.Name,
			IP:       addrs.V4,
			IP6:      addrs.V6,
			Switch:   t.Switches[host.Switch].Name,
			External: host.External,
		}
		if !host.External {
			described.Namespace = naming.NodeNamespace(p.Name, whole)
			described.Interface = host.InterfaceName()
			described.Hostd = p.hasHostd(whole)
		}
		if host.Interface == 0 {
			d.Hosts = append(d.Hosts, described)
		} else {
			d.FurtherInterfaces = append(d.FurtherInterfaces, Interface{Host: described, HostName: whole})
		}
	}
}

func (p *Plan) describeSwitches() (switches []Switch) {
	t := p.Topology()
	for index, sw := range t.Switches {
		addrs := t.SwitchAddrs(index)
		switches = append(switches, Switch{
			Name:      sw.Name,
			IP:        addrs.V4,
			IP6:       addrs.V6,
			Hash:      sw.Hash.Function,
			Group:     sw.Group,
			External:  sw.External,
			Namespace: p.Switchd.Routers[index],
		})
	}
	return switches
}

// describeDistribution adds the machines and the tunnels to a description that has its hosts and switches.
func (p *Plan) describeDistribution(d *Description) {
	for index, login := range p.Distribution.Logins {
		machine := Machine{Name: login.Name, SSH: login.Host, Port: login.Port, Address: login.Address}
		machine.Standby = index > 0 && p.hasStandbys()
		d.Machines = append(d.Machines, machine)
	}

	for sw, index := range p.Distribution.Placement.Switches {
		machine := &d.Machines[index]
		machine.Nodes = append(machine.Nodes, d.Switches[sw].Name)
		d.Switches[sw].Machine = machine.Name
	}
	for host, index := range p.Distribution.Placement.Hosts {
		machine := &d.Machines[index]
		if host >= len(d.Hosts) {
			d.FurtherInterfaces[host-len(d.Hosts)].Machine = machine.Name
			continue
		}
		machine.Nodes = append(machine.Nodes, d.Hosts[host].Name)
		d.Hosts[host].Machine = machine.Name
	}

	d.Encapsulation = string(p.Distribution.Encapsulation)
	links := p.Topology().Links
	for i := range links {
		if p.isTunnelled(&links[i]) {
			d.Tunnels++
		}
	}
}
