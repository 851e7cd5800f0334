package bpf

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"
)

// The records of host.h, which says what their fields mean.
type (
	// Tuple is a connection as one end sees it.
	Tuple = hostTuple
	// Way is the header fields that pick its path.
	Way = hostWay
	// Plan is the ways that both ends have agreed on.
	Plan = hostPlan
	// Leg is what was sent by one way.
	Leg = hostLeg
	// EndedLeg is a Leg that the connection has left.
	EndedLeg = hostEndedLeg
	// Flow is what the programs know of a connection.
	Flow = hostFlow
	// Alias is the real ports of a tuple on the wire.
	Alias = hostAlias
	// Placement is ports for new connections.
	Placement = hostPlacement
	// Fan is a stand-in port for each path to one address and port.
	Fan = hostFan
	// Arrivals is the probes of one order that have come.
	Arrivals = hostArrivals
	// Status is the programs' counters.
	Status = hostStatus
)

// The roles of a Flow.
const (
	RoleUnknown = iota
	RoleClient
	RoleServer
)

// mostPlacements is for the operator's and for those that steer round suspects.
const mostPlacements = 1 << 14

// NewTuple returns the Tuple of a connection between two addresses.
func NewTuple(local, remote netip.AddrPort) Tuple {
	return Tuple{Local: local.Addr().As16(), Remote: remote.Addr().As16(), LocalPort: local.Port(), RemotePort: remote.Port()}
}

// Ends is the inverse of NewTuple.
func (t Tuple) Ends() (local, remote netip.AddrPort) {
	return netip.AddrPortFrom(netip.AddrFrom16(t.Local).Unmap(), t.LocalPort), netip.AddrPortFrom(netip.AddrFrom16(t.Remote).Unmap(), t.RemotePort)
}

// WithClientPort returns the tuple with another port for the client, which is us in that role.
func (t Tuple) WithClientPort(role uint8, port uint16) Tuple {
	if role == RoleServer {
		t.RemotePort = port
	} else {
		t.LocalPort = port
	}
	return t
}

// MayAlias reports whether a port can be the client's on the wire, for a server at another. See steer.h.
func MayAlias(port uint32, serverPort uint16) bool {
	return IsEphemeral(port) == IsEphemeral(uint32(serverPort))
}

// IsEphemeral reports whether a port is among those that Linux gives out by default.
func IsEphemeral(port uint32) bool { return port >= 32768 && port <= 60999 }

// Closed reports whether we have reset the connection, or both ends have finished it.
func (f *Flow) Closed() bool {
	const finished, reset = 1 | 2 | 4, 8
	return f.Closing&reset != 0 || f.Closing&finished == finished
}

// Host is the host programs and their tables, for any number of interfaces.
type Host struct {
	Flows      Table[Flow]
	Plans      Table[Plan]
	Aliases    Table[Alias]
	Placements Table[Placement]
	Fans       Table[Fan]

	objects loadedObjects
}

// loadedObjects is hostObjects with one egress program: the plain one, or that of a policy.
type loadedObjects struct {
	hostMaps
	VolurEgress  *ebpf.Program `ebpf:"volur_egress"`
	VolurIngress *ebpf.Program `ebpf:"volur_ingress"`
	VolurXdp     *ebpf.Program `ebpf:"volur_xdp"`
}

// HostOptions are the settings of a Host.
type HostOptions struct {
	// Connections is how many the tables hold.
	Connections int
	// MultiBuffer lets the XDP program take jumbo frames. It needs Linux 5.18.
	MultiBuffer bool
	// Policy is one of Policies, or "" for flowlets not to be steered.
	Policy string
	// Heritage has the tables of an earlier hostd, to go on with.
	Heritage Heritage
}

// LoadHost loads the programs, attached to nothing.
func LoadHost(options HostOptions) (*Host, error) {
	_ = rlimit.RemoveMemlock() // matters only before Linux 5.11, and containers refuse it
	spec, err := loadHost()
	if err != nil {
		return nil, err
	}
	spec.Maps["volur_flows"].MaxEntries = uint32(options.Connections)
	spec.Maps["volur_plans"].MaxEntries = uint32(options.Connections)
	spec.Maps["volur_aliases"].MaxEntries = uint32(max(1<<14, len(Plan{}.Ways)*options.Connections))
	spec.Maps["volur_places"].MaxEntries = mostPlacements
	if options.Policy != "" {
		spec.Programs["volur_egress"] = spec.Programs[policyPrefix+options.Policy]
		spec.Maps["volur_fans"].MaxEntries, spec.Maps["volur_hints"].MaxEntries = mostFans, mostHints
	}
	for name, inherited := range options.Heritage {
		spec.Maps[name].MaxEntries = inherited.MaxEntries()
	}
	if options.MultiBuffer {
		spec.Programs["volur_xdp"].Flags |= unix.BPF_F_XDP_HAS_FRAGS
	}
	h := new(Host)
	if err := spec.LoadAndAssign(&h.objects, &ebpf.CollectionOptions{MapReplacements: options.Heritage}); errors.Is(err, ebpf.ErrMapIncompatible) {
		return nil, fmt.Errorf("the interface has the programs of another version of Volur: take them off with `volur hostd --remove`: %w", err)
	} else if err != nil {
		return nil, fmt.Errorf("load the host programs (needs root and Linux 5.10): %w", err)
	}
	h.Flows.table, h.Plans.table, h.Aliases.table, h.Placements.table = h.objects.VolurFlows, h.objects.VolurPlans, h.objects.VolurAliases, h.objects.VolurPlaces
	h.Fans.table = h.objects.VolurFans
	return h, nil
}

// Close lets go of the programs. Where they are attached they go on working.
func (h *Host) Close() error {
	o := &h.objects
	return errors.Join(o.Close(), o.VolurEgress.Close(), o.VolurIngress.Close(), o.VolurXdp.Close())
}

// NextEndedLeg returns the oldest leg that has ended and not been fetched.
func (h *Host) NextEndedLeg() (leg EndedLeg, found bool) {
	err := h.objects.VolurLegs.LookupAndDelete(nil, &leg)
	return leg, err == nil
}

// Arrivals returns what has come of an order of probes.
func (h *Host) Arrivals(order uint32) (arrivals Arrivals) {
	_ = h.objects.VolurProbes.Lookup(order, &arrivals) // none has come
	return arrivals
}

// Status returns the programs' counters.
func (h *Host) Status() (status Status, err error) {
	err = h.objects.VolurStatus.Lookup(uint32(0), &status)
	return status, err
}

// Reroutes reports whether stalls move connections.
func (h *Host) Reroutes() bool {
	var on uint32
	return h.objects.VolurReroute.Lookup(uint32(0), &on) == nil && on != 0
}

// SetReroutes turns that on or off.
func (h *Host) SetReroutes(on bool) error {
	value := uint32(0)
	if on {
		value = 1
	}
	return h.objects.VolurReroute.Put(uint32(0), value)
}
