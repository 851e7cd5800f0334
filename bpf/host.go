package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"
)

// The sizes of the maps.
const (
	minAliases = 1 << 14
	// maxPlacements covers both the operator's placements and those that avoid suspects.
	maxPlacements      = 1 << 14
	maxPortTables      = 1 << 17
	maxFeedbackEntries = 1 << 18
)

// onlyKey is the key of a map that holds a single value.
const onlyKey = uint32(0)

// Host is the loaded host programs and their maps. It can serve any number of interfaces.
type Host struct {
	// Flows has the state of each connection, by the tuple that its socket has.
	Flows Map[Flow]
	// WaySets has the ways agreed for each connection, by the tuple that its socket has.
	WaySets Map[WaySet]
	// Aliases has the sockets' ports, by the tuple on the wire.
	Aliases Map[Alias]
	// Placements has the ports for new connections, by a tuple whose client's port is 0.
	Placements Map[Placement]
	// PortTables has the port tables for flowlets, by a tuple whose client's port is 0.
	PortTables Map[PortTable]

	objects loadedObjects
}

// loadedObjects is like hostObjects, but with only one egress program: the plain one, or that of a policy.
type loadedObjects struct {
	hostMaps
	VolurEgress  *ebpf.Program `ebpf:"volur_egress"`
	VolurIngress *ebpf.Program `ebpf:"volur_ingress"`
	VolurXdp     *ebpf.Program `ebpf:"volur_xdp"`
}

// HostOptions are the settings of a Host.
type HostOptions struct {
	// Connections is how many connections the maps hold.
	Connections int
	// MultiBuffer lets the XDP program take jumbo frames. It needs Linux 5.18.
	MultiBuffer bool
	// Policy is one of Policies, or "" if flowlets are not to be balanced.
	Policy string
	// Inherited has the maps of an earlier hostd, which are used in place of new ones. It may be nil.
	Inherited InheritedMaps
}

// LoadHost loads the host programs, without attaching them.
func LoadHost(options HostOptions) (*Host, error) {
	liftMemlockLimit()
	spec, err := loadHost()
	if err != nil {
		return nil, err
	}
	options.applyTo(spec)

	var objects loadedObjects
	err = spec.LoadAndAssign(&objects, &ebpf.CollectionOptions{MapReplacements: options.Inherited})
	if errors.Is(err, ebpf.ErrMapIncompatible) {
		return nil, fmt.Errorf("the interface has the programs of another version of Volur: "+
			"take them off with `volur hostd --remove`: %w", err)
	}
	if err != nil {
		return nil, fmt.Errorf("load the host programs (needs root and Linux 5.10): %w", err)
	}

	// The fields of objects have the maps' fixed names in the kernel. See maps.h.
	return &Host{
		Flows:      Map[Flow]{objects.VolurFlows},
		WaySets:    Map[WaySet]{objects.VolurPlans},
		Aliases:    Map[Alias]{objects.VolurAliases},
		Placements: Map[Placement]{objects.VolurPlaces},
		PortTables: Map[PortTable]{objects.VolurFans},
		objects:    objects,
	}, nil
}

// applyTo sizes the maps, and selects the egress program.
func (o HostOptions) applyTo(spec *ebpf.CollectionSpec) {
	aliases := len(WaySet{}.Ways) * o.Connections
	spec.Maps[hostMapVolurFlows].MaxEntries = uint32(o.Connections)
	spec.Maps[hostMapVolurPlans].MaxEntries = uint32(o.Connections)
	spec.Maps[hostMapVolurAliases].MaxEntries = uint32(max(minAliases, aliases))
	spec.Maps[hostMapVolurPlaces].MaxEntries = maxPlacements

	if o.Policy != "" {
		spec.Programs[hostProgVolurEgress] = spec.Programs[policyPrefix+o.Policy]
		spec.Maps[hostMapVolurFans].MaxEntries = maxPortTables
		spec.Maps[hostMapVolurHints].MaxEntries = maxFeedbackEntries
	}

	// An inherited map keeps the size that it has. If only another version of Volur has the map, loading fails later.
	for name, inherited := range o.Inherited {
		if own := spec.Maps[name]; own != nil {
			own.MaxEntries = inherited.MaxEntries()
		}
	}

	if o.MultiBuffer {
		spec.Programs[hostProgVolurXdp].Flags |= unix.BPF_F_XDP_HAS_FRAGS
	}
}

// liftMemlockLimit tries to lift the limit on locked memory, which maps count against before Linux 5.11.
// A failure is ignored, because containers refuse the change and later kernels do not need it.
func liftMemlockLimit() { _ = rlimit.RemoveMemlock() }

// Close releases the programs and maps. Programs that are attached keep working.
func (h *Host) Close() error {
	return errors.Join(
		h.objects.Close(),
		h.objects.VolurEgress.Close(),
		h.objects.VolurIngress.Close(),
		h.objects.VolurXdp.Close(),
	)
}

// Capacity returns how many connections the maps hold.
func (h *Host) Capacity() int {
	return int(h.objects.VolurFlows.MaxEntries())
}

// NextEndedLeg removes the oldest leg from the queue of ended legs, and returns it.
func (h *Host) NextEndedLeg() (leg EndedLeg, found bool) {
	err := h.objects.VolurLegs.LookupAndDelete(nil, &leg)
	return leg, err == nil
}

// Arrivals returns what has arrived of the batch of probes with the given ID.
func (h *Host) Arrivals(batch uint32) (arrivals Arrivals) {
	_ = h.objects.VolurProbes.Lookup(batch, &arrivals) // A missing entry means that no probe has arrived.
	return arrivals
}

// NextArrival removes the oldest probe from the queue of those that have arrived, and returns it.
func (h *Host) NextArrival() (arrival ProbeArrival, found bool) {
	err := h.objects.VolurArrived.LookupAndDelete(nil, &arrival)
	return arrival, err == nil
}

// Status returns the programs' counters.
func (h *Host) Status() (status Status, err error) {
	err = h.objects.VolurStatus.Lookup(onlyKey, &status)
	return status, err
}

// Reroutes reports whether a stall moves a connection.
func (h *Host) Reroutes() bool {
	var on uint32
	err := h.objects.VolurReroute.Lookup(onlyKey, &on)
	return err == nil && on != 0
}

// SetReroutes sets whether a stall moves a connection.
func (h *Host) SetReroutes(on bool) error {
	value := uint32(0)
	if on {
		value = 1
	}
	return h.objects.VolurReroute.Put(onlyKey, value)
}
