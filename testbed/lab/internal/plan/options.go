package plan

import (
	"time"

	"volur/topo/balance"
)

// Options are the settings of a new lab. The zero value gives every setting its default.
type Options struct {
	// Name is the lab's name. The default is the name of the topology.
	Name string
	// Scale divides every rate and multiplies every time constant, so that a small machine keeps up.
	Scale int
	// Rate, such as "100Mbit" or "unlimited", replaces the rate of every link. Scale applies afterwards.
	Rate string
	// Loss, such as "0.01%", replaces the standing loss of every link. From a range, such as "0..0.01%", each link
	// direction draws its own.
	Loss string `json:",omitzero"`
	// Group replaces every switch's kind of group: "modulo", "weighted", "resilient" or "wcmp".
	Group string
	// Linux has names or patterns, such as "agg*", of the switches to run as Linux routers.
	Linux []string `json:",omitzero"`
	// Routing says who sets the routes of all Linux routers: "volur" or "external". The default is what the topology
	// says of each.
	Routing string `json:",omitzero"`
	// RouterCommand is a shell command that starts the routing daemons. It runs on each router with external routing,
	// and the lab is up once the routes have converged.
	RouterCommand string `json:",omitzero"`
	// Wire says what carries the links between switches: "memory", the default, or "veth".
	Wire string
	// HostPort is how hosts are attached to their switches: "auto", the default, "xdp" or "offload".
	// An offloaded port takes bursts of up to 64 KB, and so carries faster flows. "auto" chooses it if the hosts'
	// links are too fast for AF_XDP.
	HostPort string `json:",omitzero"`
	// MergeWindow is the most model time that the segments which an offloaded port merges may span.
	// The default is 1 ms.
	MergeWindow time.Duration `json:",omitzero"`
	// NoBackPressure lets a host send faster than its own link, which then drops and marks like any other.
	// On AF_XDP the host's interface is then a plain veth.
	NoBackPressure bool `json:",omitzero"`
	// Balance says how traffic is balanced over paths: "ecmp", the default, "wcmp", "letflow", "volur" or "conga".
	Balance string
	// Balancing tunes "letflow", "volur" and "conga".
	Balancing balance.Settings `json:",omitzero"`
	// Workers is the number of forwarding threads. The default is one for each entry of CPUs, or else one.
	Workers int
	// CPUs pins each worker to a CPU.
	CPUs []int
	// BusyPoll makes the workers spin. That gives the least latency, and takes up their cores.
	BusyPoll bool
	// KeepAwake makes the machine's idle CPUs poll while the lab is up.
	// In a virtual machine, that lets the lab stay faithful at a lower scale.
	KeepAwake bool `json:",omitzero"`
	// Mode is the best AF_XDP mode to try: "zero-copy", the default, "native" or "generic".
	Mode string

	// NoSupervise stops the lab from restarting a daemon that dies.
	NoSupervise bool `json:",omitzero"`

	// Machines is the path of a YAML list or a CloudLab manifest of the machines to distribute the lab over.
	// By default the lab runs on this machine alone.
	Machines string `json:",omitzero"`
	// Encapsulation is how the tunnels between machines wrap frames: "gre" or "udp".
	// The default is what the list of machines says, or else "gre".
	Encapsulation string `json:",omitzero"`
	// LAN names the LAN of a CloudLab manifest whose machines run the lab. The default is the one with most machines.
	LAN string `json:",omitzero"`

	// Congestion is the hosts' TCP congestion control, such as "dctcp". The default is the machine's.
	Congestion string
	// NoReroute leaves connections on their paths, even if they stall or cross a suspect.
	NoReroute bool
	// NoAvoid stops the hosts from steering round suspects. They are still told of them.
	NoAvoid bool
	// Probes limits how many probes all hosts together send in a second, such as "500".
	// The default is about 50 for each host.
	Probes string
	// NoDissemination keeps changes of the switch state from the hosts and the localiser, which hold the first version.
	NoDissemination bool
	// WithoutHostd names the hosts that get no hostd, and so use plain ECMP. "all" stands for every host.
	WithoutHostd []string
	// HostIngress is the hook for the hosts' incoming packets: "tc", the default, or "xdp".
	// On a veth, XDP copies every packet.
	HostIngress string
	// HostTC says how the hosts' tc programs are attached: "tcx", "clsact" or "auto".
	// The default is "auto", which leaves the qdiscs to the user. See hostd.TCAuto.
	HostTC string
	// Connections is how many connection endpoints hostd can track. The default is 65,536.
	Connections int
	// ProbeSweep keeps probes going over every link, so that a fault is found without TCP.
	ProbeSweep bool `json:",omitzero"`
}
