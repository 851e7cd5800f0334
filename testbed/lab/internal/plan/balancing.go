package plan

import (
	"cmp"
	"slices"

	"volur/bpf"
	"volur/dataplane"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
)

// The values of Options.Balance that leave the choice of path to the switches. Every other value is a host policy.
const (
	ECMP  = "ecmp"
	WCMP  = "wcmp"
	CONGA = "conga"
)

// Balances lists all values of Options.Balance.
func Balances() []string {
	return slices.Concat([]string{ECMP, WCMP}, bpf.Policies(), []string{CONGA})
}

// planBalancing applies Options.Balance to the configs of switchd and hostd.
func (p *Plan) planBalancing() (err error) {
	p.balance, err = input.OneOf("balance setting", cmp.Or(p.Options.Balance, ECMP), Balances()...)
	if err != nil {
		return err
	}

	switch p.balance {
	case ECMP:
		return nil
	case WCMP:
		if p.Options.Group != "" && p.Topology().Switches[0].Group != forward.WCMP {
			return input.Errorf(
				"wcmp is itself a kind of group, so switches cannot also be %s: leave out one", p.Options.Group)
		}
		p.Switchd.Topology = p.Topology().WithGroup(forward.WCMP)
		return nil
	case CONGA:
		p.Switchd.Balance = dataplane.BalanceCONGA
		// The ToRs choose paths whatever a connection's ports are, so hosts have no backup paths to agree on.
		p.Hostd.Reroute = false
	default:
		if len(p.Hostd.Hosts) == 0 && !p.IsPart() {
			return input.Errorf(
				"%s steers in the hosts, and no host has a hostd: name fewer in --without-hostd, or use --balance %s",
				p.balance, CONGA)
		}
		p.Switchd.Balance = dataplane.BalanceTags
		p.Hostd.Policy = p.balance
		p.Hostd.Balancing = p.Switchd.Balancing
	}

	// A congestion tag carries the number of a path, so refuse a topology whose paths cannot be numbered.
	_, err = balance.Number(p.Topology())
	return err
}

// MaxBurstSize returns the most bytes that a host's TCP should send at once, or 0 for the kernel's limit.
//
// The host programs see a burst before it waits for the host's link. If a burst took about the flowlet gap to send,
// they would begin a flowlet with each, although the link had no pause.
func (p *Plan) MaxBurstSize(fromHost graph.Direction) int {
	const burstsInGap, kernelLimit = 4, 1 << 16
	link := &p.Topology().Links[fromHost.Link]
	rate := link.Shapes[fromHost.Side].Rate
	if !slices.Contains(bpf.Policies(), p.balance) || rate == units.Unlimited {
		return 0
	}

	gap := balance.WithDefaults(p.Switchd.Balancing).FlowletGap
	size := max(2*link.MTU, int(float64(rate)/8*gap.Seconds()/burstsInGap))
	if size >= kernelLimit {
		return 0
	}
	return size
}
