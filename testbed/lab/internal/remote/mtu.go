package remote

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"volur/internal/input"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/topo/graph"
)

// An mtuRequest asks a machine to take part in measuring the MTU of the tunnels.
type mtuRequest struct {
	Encapsulation underlay.Encapsulation
	// Key is the GRE key of the probes.
	Key uint32
	// Neighbours are the addresses of the machines that the receiver has tunnels to.
	Neighbours []netip.Addr
	// WantedMTU is the largest MTU of any link in the topology.
	WantedMTU int
}

// An mtuReport has the largest MTU that tunnels to one machine carry, by the address of the machine that they come
// from. It lacks the machines from which no probe arrived.
type mtuReport map[netip.Addr]int

// fitMTU has the machines probe their tunnels, and lowers the MTU of the lab's links to what all tunnels carry.
func (l *launcher) fitMTU(context.Context) error {
	l.announce("Measuring the MTU")
	reports, err := l.collectMTUReports()
	if err != nil {
		return err
	}

	wanted := l.plan.Topology().LargestMTU()
	narrowest := bottleneck{mtu: wanted}
	for machine, login := range l.logins {
		for _, peer := range l.plan.TunnelPeers(machine) {
			if mtu := reports[machine][peer.Address]; mtu < narrowest.mtu {
				narrowest = bottleneck{mtu: mtu, from: peer.Name, to: login.Name}
			}
		}
	}

	encapsulation := l.plan.Distribution.Encapsulation
	if err := narrowest.check(encapsulation, wanted); err != nil {
		return err
	}
	if narrowest.mtu < wanted {
		l.plan.LimitMTU(narrowest.mtu)
		l.warn(fmt.Sprintf("links have an MTU of %d, as tunnels %v carry no more: "+
			"an underlay with %d would keep the topology's", narrowest.mtu, narrowest, wanted+encapsulation.Overhead()))
	}
	return nil
}

// collectMTUReports is the operator's side of measureMTUs. All machines listen before any of them probes.
func (l *launcher) collectMTUReports() ([]mtuReport, error) {
	err := l.onAllMachines(func(machine int, _ *fleet.Login) error {
		request := mtuRequest{
			Encapsulation: l.plan.Distribution.Encapsulation,
			Key:           l.plan.Distribution.Key,
			WantedMTU:     l.plan.Topology().LargestMTU(),
		}
		for _, peer := range l.plan.TunnelPeers(machine) {
			request.Neighbours = append(request.Neighbours, peer.Address)
		}
		return l.sessions[machine].Ask(request, new(string))
	})
	if err != nil {
		return nil, err
	}

	err = l.onAllMachines(func(machine int, _ *fleet.Login) error {
		return l.sessions[machine].Ask("probe", new(string))
	})
	if err != nil {
		return nil, err
	}

	reports := make([]mtuReport, len(l.logins))
	err = l.onAllMachines(func(machine int, _ *fleet.Login) error {
		return l.sessions[machine].Ask("report", &reports[machine])
	})
	return reports, err
}

// A bottleneck is the pair of machines whose tunnels carry the smallest MTU. That is 0 if nothing gets through.
type bottleneck struct {
	mtu      int
	from, to string
}

func (b bottleneck) String() string { return fmt.Sprintf("from %s to %s", b.from, b.to) }

// check returns an error if no link can work through the bottleneck.
func (b bottleneck) check(encapsulation underlay.Encapsulation, wantedMTU int) error {
	switch {
	case b.mtu == 0 && encapsulation == underlay.GRE:
		return fmt.Errorf("no GRE gets %v: check their addresses and firewalls, or try --encapsulation udp", b)
	case b.mtu == 0:
		return fmt.Errorf("no UDP to port 4754 gets %v: check their addresses and firewalls", b)
	case b.mtu < graph.MinMTU:
		overhead := encapsulation.Overhead()
		return fmt.Errorf(
			"the MTU %v is too small for tunnels: raise it to %d or more, or to %d to keep the topology's",
			b, graph.MinMTU+overhead, wantedMTU+overhead)
	}
	return nil
}

// measureMTUs is a machine's side of measuring the MTU. ownAddress is the address of the machine's tunnels.
func measureMTUs(ctx context.Context, session *fleet.Session, ownAddress netip.Addr) error {
	// lateProbeWait lets the probes that are still on their way arrive.
	const lateProbeWait = 100 * time.Millisecond

	var request mtuRequest
	if err := session.Receive(&request); err != nil {
		return err
	}
	if err := checkRoutes(ownAddress, request.Neighbours); err != nil {
		return err
	}
	prober, err := underlay.StartMTUDiscovery(request.Encapsulation, request.Key)
	if err != nil {
		return err
	}

	err = session.Ask("listening", new(string))
	if err == nil {
		prober.Probe(ctx, request.Neighbours, request.WantedMTU)
		err = session.Ask("probed", new(string))
	}
	time.Sleep(lateProbeWait)
	report := mtuReport(prober.End())
	if err != nil {
		return err
	}
	return session.Send(report)
}

// checkRoutes makes sure that this machine's packets to its neighbours have the source address of its tunnels.
func checkRoutes(ownAddress netip.Addr, neighbours []netip.Addr) error {
	for _, neighbour := range neighbours {
		route, err := underlay.RouteTo(neighbour)
		if err != nil {
			return err
		}
		if route.Local != ownAddress {
			return input.Errorf(
				"it would reach %v from %v on %s, and not from %v: put the machines' addresses on one network",
				neighbour, route.Local, route.Interface.Name, ownAddress)
		}
	}
	return nil
}
