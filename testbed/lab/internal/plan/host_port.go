package plan

import (
	"cmp"

	"volur/hostd"
	"volur/internal/input"
	"volur/internal/input/units"
)

// The values of Options.HostPort.
const (
	HostPortAuto    = "auto"
	HostPortXDP     = "xdp"
	HostPortOffload = "offload"
)

// maxRateOnXDP returns about the most that the hosts' links may add up to, for one worker to carry their TCP on AF_XDP.
// Many hosts give smaller batches, and so cost more for the same rate.
func maxRateOnXDP(hosts int) units.Rate {
	const fewHosts = 8
	if hosts <= fewHosts {
		return 2 * units.Gbit
	}
	return units.Gbit
}

// planHostPort applies the options that say how hosts are attached.
func (p *Plan) planHostPort() (err error) {
	options := &p.Options
	hostPort := cmp.Or(options.HostPort, HostPortAuto)
	p.hostPort, err = input.OneOf("host port", hostPort, HostPortAuto, HostPortXDP, HostPortOffload)
	if err != nil {
		return err
	}

	// XDP runs natively only on a host's own veth, and then no qdisc lies between the host and its port.
	hasXDPInHosts := options.HostIngress == string(hostd.IngressXDP)
	p.Switchd.BackPressure = !options.NoBackPressure && !hasXDPInHosts
	if p.hostPort == HostPortOffload && hasXDPInHosts {
		return input.Errorf("XDP in a host cannot take the bursts of an offloaded port: " +
			"use --host-port xdp, or --host-ingress tc")
	}

	if p.hostPort == HostPortAuto {
		p.hostPort = HostPortOffload
		namesXDP := hasXDPInHosts || options.Mode != ""
		if namesXDP || options.MergeWindow == 0 && p.doesXDPCarryHosts() {
			p.hostPort = HostPortXDP
		}
	}
	return nil
}

// doesXDPCarryHosts reports whether AF_XDP keeps up when all of the lab's hosts send at the rates of their links.
func (p *Plan) doesXDPCarryHosts() bool {
	t := p.Topology()
	var total units.Rate
	for _, link := range t.Links {
		for side, end := range link.Ends {
			if !end.IsHost || t.IsExternal(end.Node) {
				continue
			}
			rate := link.Shapes[side].Scaled(p.Switchd.Scale).Rate
			total += rate
			if rate == units.Unlimited || total > maxRateOnXDP(len(t.Hosts)) {
				return false
			}
		}
	}
	return true
}
