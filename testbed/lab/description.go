package lab

import (
	"net/netip"
	"slices"
	"time"

	"volur/dataplane"
	"volur/topo/balance"
	"volur/topo/forward"
)

// Host is a host of a lab.
type Host struct {
	Name      string     `json:"name"`
	IP        netip.Addr `json:"ip"`
	IP6       netip.Addr `json:"ip6"`
	Namespace string     `json:"netns"`
	Interface string     `json:"interface"`
	Switch    string     `json:"switch"`
	// Hostd says whether it takes part in accounting and rerouting.
	Hostd bool `json:"hostd"`
	// Machine is "" in a lab on one. External says that the lab does not run it.
	Machine  string `json:"machine,omitempty"`
	External bool   `json:"external,omitempty"`
}

// Switch is a switch of a lab.
type Switch struct {
	Name     string            `json:"name"`
	IP       netip.Addr        `json:"ip"`
	IP6      netip.Addr        `json:"ip6"`
	Hash     forward.Function  `json:"hash"`
	Group    forward.GroupKind `json:"group"`
	Machine  string            `json:"machine,omitempty"`
	External bool              `json:"external,omitempty"`
	// Namespace is that of a Linux router.
	Namespace string `json:"netns,omitempty"`
}

// Machine is one of those that a lab is spread over.
type Machine struct {
	Name string `json:"name"`
	SSH  string `json:"ssh"`
	Port int    `json:"port,omitempty"`
	// Address is that of its tunnels. A plan may have yet to learn it.
	Address netip.Addr `json:"address,omitzero"`
	Nodes   []string   `json:"nodes"`
	// State and Daemons are in an Info.
	State   string         `json:"state,omitempty"`
	Daemons map[string]int `json:"daemons,omitempty"`
}

// Description is what stays the same while a lab runs.
type Description struct {
	Name     string    `json:"name"`
	Topology string    `json:"topology"`
	Created  time.Time `json:"created,omitzero"`
	Scale    int       `json:"scale"`
	Wire     string    `json:"wire"`
	Balance  string    `json:"balance"`
	Workers  int       `json:"workers"`
	// Balancing is left out unless switches measure congestion.
	Balancing balance.Settings `json:"balancing,omitzero"`
	// Congestion is "" for the machine's.
	Congestion string `json:"congestion"`
	// Supervised says that a daemon which dies is started again.
	Supervised bool `json:"supervised"`
	// NoDissemination says that the hosts keep the first state.
	NoDissemination bool `json:"no_dissemination,omitempty"`
	// Namespace holds switchd and its ends of the veths.
	Namespace string   `json:"netns"`
	Hosts     []Host   `json:"hosts"`
	Switches  []Switch `json:"switches"`
	// ServiceAddress is where daemons reach that, from their namespace.
	ServiceAddress string `json:"service,omitempty"`
	Taps           []Tap  `json:"taps,omitempty"`
	// A lab on several machines has so many Tunnels between them.
	Machines      []Machine `json:"machines,omitempty"`
	Encapsulation string    `json:"encapsulation,omitempty"`
	Tunnels       int       `json:"tunnels,omitempty"`
}

func (p *Plan) describe() Description {
	t := p.config.Topology
	d := Description{
		Name: p.name, Topology: t.Name, Scale: p.config.Scale, Wire: p.wire, Balance: p.balance,
		Supervised: !p.options.NoSupervise, Workers: p.config.Workers, Congestion: p.congestion, NoDissemination: p.service.NoDissemination, Namespace: fabricNamespace(p.name),
	}
	if p.config.Balance != dataplane.BalanceOff {
		d.Balancing = balance.Completed(p.config.Balancing)
	}
	d.Taps = p.taps()
	if p.spread == nil {
		d.ServiceAddress = p.service.Listen
	}
	_, noSuchHost := t.Host("all")
	noneTakesPart := noSuchHost != nil && slices.Contains(p.options.WithoutHostd, "all")
	for i, host := range t.Hosts {
		addrs := t.HostAddrs(i)
		h := Host{Name: host.Name, IP: addrs.V4, IP6: addrs.V6, Switch: t.Switches[host.Switch].Name, External: host.External}
		if !host.External {
			h.Namespace = hostNamespace(p.name, host.Name)
			h.Interface = hostInterface
			h.Hostd = !noneTakesPart && !slices.Contains(p.options.WithoutHostd, host.Name)
		}
		d.Hosts = append(d.Hosts, h)
	}
	for i, sw := range t.Switches {
		addrs := t.SwitchAddrs(i)
		d.Switches = append(d.Switches, Switch{sw.Name, addrs.V4, addrs.V6, sw.Hash.Function, sw.Group, "", sw.External, p.config.Routers[i]})
	}
	if p.spread != nil {
		p.describeMachines(&d)
	}
	return d
}

func (p *Plan) describeMachines(d *Description) {
	t, s := p.config.Topology, p.spread
	for _, login := range s.Logins {
		d.Machines = append(d.Machines, Machine{Name: login.Name, SSH: login.Host, Port: login.Port, Address: login.Address})
	}
	place := func(name string, machine int) string {
		d.Machines[machine].Nodes = append(d.Machines[machine].Nodes, name)
		return d.Machines[machine].Name
	}
	for i, machine := range s.Placement.Switches {
		d.Switches[i].Machine = place(d.Switches[i].Name, machine)
	}
	for i, machine := range s.Placement.Hosts {
		d.Hosts[i].Machine = place(d.Hosts[i].Name, machine)
	}
	d.Encapsulation = string(s.Encapsulation)
	for i := range t.Links {
		if s.isTunnelled(t, &t.Links[i]) {
			d.Tunnels++
		}
	}
}
