package lab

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

// fitMTU has the machines probe the way to their neighbours, and lowers the links' MTU to what all tunnels carry.
func (r *raising) fitMTU(context.Context) error {
	r.announce("Measuring the MTU")
	s, t := r.spread, r.config.Topology
	mtus := make([]map[netip.Addr]int, len(s.Logins))
	for _, exchange := range []func(machine int) (question, answer any){
		func(machine int) (any, any) {
			order := surveyOrder{Encapsulation: s.Encapsulation, Key: s.Key, WantedMTU: t.LargestMTU()}
			for _, neighbour := range s.neighboursOf(t, machine) {
				order.Neighbours = append(order.Neighbours, s.Logins[neighbour].Address)
			}
			return order, new(string)
		},
		func(int) (any, any) { return "probe", new(string) },
		func(machine int) (any, any) { return "report", &mtus[machine] },
	} {
		if err := r.onEach(func(machine int, _ *fleet.Login) error { return r.talks[machine].Ask(exchange(machine)) }); err != nil {
			return err
		}
	}
	least, where := t.LargestMTU(), ""
	for machine, login := range s.Logins {
		for _, neighbour := range s.neighboursOf(t, machine) {
			if mtu := mtus[machine][s.Logins[neighbour].Address]; mtu < least {
				least = mtu
				where = fmt.Sprintf("from %s to %s", s.Logins[neighbour].Name, login.Name)
			}
		}
	}
	return r.lowerMTU(least, where)
}

func (r *raising) lowerMTU(mtu int, where string) error {
	overhead := r.spread.Encapsulation.Overhead()
	wanted := r.config.Topology.LargestMTU()
	switch {
	case mtu == 0 && r.spread.Encapsulation == underlay.GRE:
		return fmt.Errorf("no GRE gets %s: check their addresses and firewalls, or try --encapsulation udp", where)
	case mtu == 0:
		return fmt.Errorf("no UDP to port 4754 gets %s: check their addresses and firewalls", where)
	case mtu < graph.MinMTU:
		return fmt.Errorf("the MTU %s is too small for tunnels: raise it to %d or more, or to %d to keep the topology's", where, graph.MinMTU+overhead, wanted+overhead)
	case mtu < wanted:
		r.config.Topology = r.config.Topology.WithMTUUpTo(mtu)
		r.warn(fmt.Sprintf("links have an MTU of %d, as tunnels %s carry no more: an underlay with %d would keep the topology's", mtu, where, wanted+overhead))
	}
	return nil
}

type surveyOrder struct {
	Encapsulation underlay.Encapsulation
	Key           uint32
	Neighbours    []netip.Addr
	WantedMTU     int
}

func survey(ctx context.Context, talk *fleet.Talk, own netip.Addr) error {
	const lastProbes = 100 * time.Millisecond
	var order surveyOrder
	if err := talk.Receive(&order); err != nil {
		return err
	}
	for _, neighbour := range order.Neighbours {
		if route, err := underlay.RouteTo(neighbour); err != nil {
			return err
		} else if route.Local != own {
			return input.Errorf("it would reach %v from %v on %s, and not from %v: put the machines' addresses on one network", neighbour, route.Local, route.Interface.Name, own)
		}
	}
	s, err := underlay.BeginSurvey(order.Encapsulation, order.Key)
	if err != nil {
		return err
	}
	err = talk.Ask("listening", new(string))
	if err == nil {
		s.Probe(ctx, order.Neighbours, order.WantedMTU)
		err = talk.Ask("probed", new(string))
	}
	time.Sleep(lastProbes)
	if mtus := s.End(); err == nil {
		err = talk.Send(mtus)
	}
	return err
}
