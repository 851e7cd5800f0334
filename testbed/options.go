package testbed

import "time"

// Options are the settings of a new lab, like the flags of `volur up`. The zero value gives the defaults.
type Options struct {
	// Name is the lab's name. The default is the topology's name.
	Name string
	// Scale divides every rate and multiplies every time constant, so that a small machine keeps up.
	Scale int
	// Rate, like "100Mbit" or "unlimited", replaces the rate of every link. Scale then applies to it.
	Rate string
	// Loss, like "0.01%", replaces the standing loss of every link. From a range, like "0..0.01%", each link
	// direction draws its own.
	Loss string `json:",omitzero"`
	// Group replaces every switch's kind of group: "modulo", "weighted", "resilient" or "wcmp".
	Group string
	// Linux has the names or patterns, like "agg*", of switches to make Linux routers.
	Linux []string `json:",omitzero"`
	// Wire is how switches are joined: "memory", the default, or "veth".
	Wire string
	// Balance is how flows are spread over paths: "ecmp", the default, "wcmp", "letflow", "volur" or "conga".
	Balance string
	// Balancing has the settings of "letflow", "volur" and "conga".
	Balancing Balancing `json:",omitzero"`

	// Workers is the number of forwarding threads. The default is one, or one for each of CPUs.
	Workers int
	// CPUs pins each worker to a CPU.
	CPUs []int
	// BusyPoll has the workers spin. That gives the least latency, and takes a core for each worker.
	BusyPoll bool
	// KeepAwake has the machine's idle CPUs poll while the lab is up. In a VM, a lab then stays faithful at a
	// lower scale.
	KeepAwake bool `json:",omitzero"`
	// Mode is the best AF_XDP mode to try: "zero-copy", the default, "native" or "generic".
	Mode string
	// NoSupervise keeps a daemon that dies from being started again.
	NoSupervise bool `json:",omitzero"`

	// Machines is the path of a YAML list of machines or of a CloudLab manifest, and makes the lab a distributed
	// lab. The default is a lab on this machine alone.
	Machines string `json:",omitzero"`
	// Encapsulation is how the tunnels between machines carry frames: "gre" or "udp". The default is what the list
	// of machines says, or else "gre".
	Encapsulation string `json:",omitzero"`
	// LAN names the LAN of a CloudLab manifest whose machines run the lab. The default is the one with most machines.
	LAN string `json:",omitzero"`

	// Congestion is the hosts' TCP congestion control, like "dctcp". The default is the machine's.
	Congestion string
	// NoReroute leaves connections on their paths, even if they stall or cross a suspect.
	NoReroute bool
	// NoAvoid has hosts hear of suspects, but not steer around them.
	NoAvoid bool
	// Probes is the most probes that all hosts together send in a second, like "500". The default is about 50
	// for each host.
	Probes string
	// NoDissemination leaves the hosts and the localiser with the first version of the switch state.
	NoDissemination bool
	// WithoutHostd names hosts whose connections are not counted or moved, and go by plain ECMP. The name "all"
	// stands for every host.
	WithoutHostd []string
	// HostIngress is the hook for hosts' incoming packets: "tc", the default, or "xdp". On a veth, XDP copies
	// every packet.
	HostIngress string
	// HostTC is how tc programs are attached: "tcx", "clsact", or the default "auto", which prefers tcx.
	HostTC string
	// Connections is how many ends of connections hostd tracks. The default is 65,536.
	Connections int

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

	// Routing says who sets the routes of all Linux routers: "volur", or "external" for a routing daemon. The default
	// is what the topology says of each.
	Routing string `json:",omitzero"`
	// RouterCommand is a shell command that starts the routing daemons. It runs on each router with external routing,
	// and Up returns once the routes have converged.
	RouterCommand string `json:",omitzero"`
	// ProbeSweep keeps probes going over every link, so that a fault is found before any TCP meets it.
	ProbeSweep bool
}

// Balancing has the settings for balancing by congestion. Times are in model time, before scaling.
// A setting that is zero takes CONGA's value (Alizadeh et al., 2014).
type Balancing struct {
	// MetricBits is the number of bits in which a link's load is measured, which CONGA calls Q. The default is 3.
	MetricBits int `json:"metric_bits"`
	// Tau is the time over which a link's load is estimated. The default is 160 µs.
	Tau time.Duration `json:"tau_ns"`
	// MetricAge is how long the highest load takes to fall to zero if nothing renews it. The default is 10 ms.
	MetricAge time.Duration `json:"metric_age_ns"`
	// FlowletGap is the silence after which a connection may change its path. The default is 500 µs.
	FlowletGap time.Duration `json:"flowlet_gap_ns"`
}
