package dataplane

import (
	"net/netip"
	"slices"
	"time"

	"volur/bpf"
	"volur/dataplane/internal/port"
	"volur/dataplane/packet"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Config is what a Plane is made from.
type Config struct {
	Topology *graph.Topology
	// Tables has the first forwarding table of each switch.
	Tables      []*forward.Table
	Attachments []Attachment
	Tunnels     []Tunnel
	// Scale divides rates and multiplies times.
	Scale   int
	Workers int
	// CPUs pins worker i to CPUs[i], unless it is empty.
	CPUs []int
	// BusyPoll makes workers spin in place of sleeping.
	BusyPoll bool
	// AskForMACs makes switches learn hosts' MAC addresses by ARP and NDP, in place of assuming the topology's.
	AskForMACs bool
	Balance    Balance
	Balancing  balance.Settings
	// MergeWindow is the most model time that the segments of a burst to an offloaded port may span.
	MergeWindow time.Duration
}

// An Attachment plugs a device into the switch port that sends in direction Out.
//
// Every link to a host needs an Attachment or a Tunnel. A link between two switches of a plane has an Attachment
// at each end, or has none and lies in memory.
type Attachment struct {
	Out    graph.Direction
	Device Device
	// Checked gives a Device that leads to another switch a Checker, and has it answer the far end's.
	Checked bool
	// Offloaded takes the place of Device for a host whose port has offloads. It has a queue for each worker.
	Offloaded []OffloadQueue
}

// A Tunnel takes the frames of direction Out to another machine, and brings those of the reverse direction.
// If Out leaves a host, that host's Attachment is only patched through, and the other machine models the link.
type Tunnel struct {
	Out graph.Direction
	// Underlay is the interface that the tunnel runs over, and MAC is its address. Tunnels may share an underlay.
	Underlay      Device
	MAC           packet.MAC
	Local, Remote netip.Addr
	// Key is GRE's, and tells the tunnels between two machines apart.
	Key uint32
	// InUDP puts the GRE packets in UDP.
	InUDP bool
}

// Balance is what switches do about congestion. The zero value means BalanceOff.
type Balance string

const (
	// BalanceOff leaves congestion unmeasured.
	BalanceOff Balance = "off"
	// BalanceTags measures each path and gives the hosts feedback. It changes no packet's path.
	BalanceTags Balance = "tags"
	// BalanceCONGA measures each path, and has the ToRs choose an uplink for each flowlet.
	BalanceCONGA Balance = "conga"
)

// Balances lists the choices of Balance.
var Balances = []Balance{BalanceOff, BalanceTags, BalanceCONGA}

// NeedsMultiBuffer reports whether a topology allows frames that are too large for one chunk.
func NeedsMultiBuffer(t *graph.Topology) bool { return t.LargestMTU() > bpf.MaxPlainMTU }

// Tolerance returns how long after its time a frame may leave before it counts as late, in a lab whose round trip is
// given in model time. A round trip has two deliveries, so frames that are in time stretch it by at most a half.
func Tolerance(roundTrip time.Duration, scale int) time.Duration {
	const (
		// least is real time. A general-purpose kernel wakes no thread more punctually under load.
		least = time.Millisecond
		// most is model time. It protects the short paths of a network that also has long ones.
		most = 100 * time.Microsecond
	)
	return max(least, min(most, roundTrip/4)*time.Duration(scale))
}

// underlays lists the devices that tunnels run over, each once.
func (c *Config) underlays() (devices []Device) {
	for _, t := range c.Tunnels {
		if !slices.Contains(devices, t.Underlay) {
			devices = append(devices, t.Underlay)
		}
	}
	return devices
}

// devices lists what needs AF_XDP sockets: the attachments' devices, and then the underlays.
func (c *Config) devices() (devices []Device) {
	for _, a := range c.Attachments {
		if a.Device != nil {
			devices = append(devices, a.Device)
		}
	}
	return append(devices, c.underlays()...)
}

// needsOf returns what a worker's ports need. The queues of each device are dealt out to the workers in turn.
func (c *Config) needsOf(worker int) port.Needs {
	needs := port.Needs{MTU: c.Topology.LargestMTU(), MultiBuffer: NeedsMultiBuffer(c.Topology), BusyPoll: c.BusyPoll}
	if len(c.Tunnels) > 0 {
		needs.MTU += packet.TunnelOverhead(true)
	}
	for _, device := range c.devices() {
		needs.ZeroCopy = needs.ZeroCopy || device.ZeroCopy()
		needs.AllSockets += device.Queues()
		needs.Sockets += (device.Queues() - worker + c.Workers - 1) / c.Workers
	}
	return needs
}

// quantum returns how far one link direction may run ahead of another. It is the time of one full frame on the
// fastest link, so that batching moves no frame by more than one place in a queue.
func (c *Config) quantum() time.Duration {
	const (
		minQuantum    = time.Microsecond
		maxQuantum    = 100 * time.Microsecond
		fullFrameBits = 8 * 1500
	)
	quantum := maxQuantum
	for _, link := range c.Topology.Links {
		for _, shape := range link.Shapes {
			if rate := shape.Scaled(c.Scale).Rate; rate > 0 {
				quantum = min(quantum, fullFrameBits*time.Second/time.Duration(rate))
			}
		}
	}
	return max(minQuantum, quantum)
}
