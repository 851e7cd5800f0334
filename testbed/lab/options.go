package lab

import (
	"volur/topo/balance"
)

// Options are the settings of a new lab. The zero value is fine.
type Options struct {
	// Name defaults to that of the topology.
	Name string
	// Scale divides every rate and multiplies every time constant, so that a small machine keeps up.
	Scale int
	// Rate, like "100Mbit" or "unlimited", replaces that of every link, before Scale.
	Rate string
	// Group replaces every switch's kind of group: "modulo", "weighted", "resilient" or "wcmp".
	Group string
	// Linux has names or patterns, like "agg*", of switches to make Linux routers.
	Linux []string `json:",omitzero"`
	// Wire is how switches are joined: "memory", the default, or "veth".
	Wire string
	// Balance is how flows are spread over paths: "ecmp", the default, "wcmp", "letflow", "volur" or "conga".
	Balance string
	// Balancing has the settings of the last three.
	Balancing balance.Settings `json:",omitzero"`
	// Workers is the number of forwarding threads. The default is one, or one for each of CPUs.
	Workers int
	// CPUs pins the workers.
	CPUs []int
	// BusyPoll has workers spin, for the least latency at the price of their cores.
	BusyPoll bool
	// KeepAwake has the machine's idle CPUs poll while the lab is up. In a VM, that lets it stay faithful at a lower scale.
	KeepAwake bool `json:",omitzero"`
	// Mode is the best AF_XDP mode to try: "zero-copy", the default, "native" or "generic".
	Mode string

	// NoSupervise leaves a daemon that dies dead.
	NoSupervise bool `json:",omitzero"`

	// Machines is a YAML list or a CloudLab manifest of those to spread the lab over. The default is this machine alone.
	Machines string `json:",omitzero"`
	// Encapsulation is that of the tunnels between them: "gre" or "udp". The default is the list's, or "gre".
	Encapsulation string `json:",omitzero"`

	// Congestion is the hosts' TCP congestion control, like "dctcp". The default is the machine's.
	Congestion string
	// NoReroute leaves connections where they are, whether they stall or cross a suspect.
	NoReroute bool
	// NoAvoid has hosts hear of suspects and not steer round them.
	NoAvoid bool
	// Probes is the most that the localiser has all hosts send in a second, like "500". The default is about 50 a host.
	Probes string
	// NoDissemination leaves the hosts and the localiser with the switches' first state.
	NoDissemination bool
	// WithoutHostd names hosts that take no part, and go by plain ECMP. "all" is all of them.
	WithoutHostd []string
	// HostIngress is the hook for hosts' incoming packets: "tc", the default, or "xdp", which on a veth copies each.
	HostIngress string
	// HostTC is how tc programs are attached: "tcx", "clsact", or "auto", which is tcx for up to 8 hosts.
	HostTC string
	// Connections is how many ends of connections hostd tracks. The default is 65,536.
	Connections int
}
