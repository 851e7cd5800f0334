package lab

import (
	"cmp"
	"slices"

	"volur/bpf"
	"volur/dataplane"
	"volur/internal/input"
	"volur/topo/balance"
	"volur/topo/forward"
)

// The ways to balance that are no policy of the hosts'.
const (
	ECMP  = "ecmp"
	WCMP  = "wcmp"
	CONGA = "conga"
)

// Balances lists the values of Options.Balance.
func Balances() []string { return slices.Concat([]string{ECMP, WCMP}, bpf.Policies(), []string{CONGA}) }

// MayRewrite reports whether the hosts would give the flowlets of a connection with this header other ports.
func (d *Description) MayRewrite(h forward.Header) bool {
	return slices.Contains(bpf.Policies(), d.Balance) && h.Proto == forward.TCP && h.FlowLabel == 0 && bpf.IsEphemeral(uint32(h.SrcPort))
}

// planBalance gives the switches and hostd their parts, once all else is planned.
func (p *Plan) planBalance(options Options) (err error) {
	p.balance, err = input.OneOf("way to balance", cmp.Or(options.Balance, ECMP), Balances()...)
	if err != nil {
		return err
	}
	switch p.balance {
	case ECMP:
		return nil
	case WCMP:
		if options.Group != "" && p.config.Topology.Switches[0].Group != forward.WCMP {
			return input.Errorf("wcmp is itself a kind of group, so switches cannot also be %s: leave out one", options.Group)
		}
		p.config.Topology = p.config.Topology.WithGroup(forward.WCMP)
		return nil
	case CONGA:
		// No port picks a path, so there are no spares to agree on.
		p.config.Balance = dataplane.BalanceCONGA
		p.hostd.Reroute = false
	default:
		if len(p.hostd.Hosts) == 0 && p.part == whole {
			return input.Errorf("%s steers in the hosts, and none has a hostd: give some one, or balance by %s", p.balance, CONGA)
		}
		p.config.Balance = dataplane.BalanceTags
		p.hostd.Policy = p.balance
		p.hostd.Balancing = p.config.Balancing
	}
	_, err = balance.Number(p.config.Topology)
	return err
}
