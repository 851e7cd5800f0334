package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"volur/hostd"
	"volur/hostd/congestion"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/service/daemon"
	"volur/topo/graph"
)

func (p *Plan) daemonConfig(name string) daemon.Config {
	return daemon.Config{Key: keysFolder + "/" + name + ".pem", Namespace: daemonNamespace(p.name, p.spread)}
}

// daemonNamespace is "" for a part, whose daemons reach other machines.
func daemonNamespace(lab string, s *spread) string {
	if s != nil {
		return ""
	}
	return fabricNamespace(lab)
}

// daemonAddresses returns those of the service and of this machine's hostd.
func (p *Plan) daemonAddresses() (service, hostd netip.Addr) {
	switch {
	case p.part != whole:
		return p.spread.Logins[0].Address, p.spread.Logins[p.part].Address
	case p.spread == nil && p.taps() != nil:
		return managementAddress.Addr(), managementAddress.Addr()
	}
	return netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.1")
}

func (p *Plan) planDaemons(options Options) (err error) {
	t := p.config.Topology
	serviceAt, hostdAt := p.daemonAddresses()
	serviceAddress := netip.AddrPortFrom(serviceAt, service.DefaultPort).String()
	p.congestion, p.config.Config, p.config.Service = strings.ToLower(options.Congestion), p.daemonConfig("switchd"), []string{serviceAddress}
	p.config.Memory = "switchd.memory.json"
	p.hostd = hostd.Config{
		Config: p.daemonConfig("hostd"), Service: []string{serviceAddress}, Listen: netip.AddrPortFrom(hostdAt, hostd.DefaultPort).String(), Placements: "hostd.placements.json",
		Reroute: !options.NoReroute, Avoid: !options.NoAvoid, DCTCP: p.congestion == congestion.DCTCP, Scale: p.config.Scale,
	}
	p.service = service.Config{Config: p.daemonConfig("service"), Listen: serviceAddress, Scale: p.config.Scale, NoDissemination: options.NoDissemination}
	p.service.Probes, err = service.ParseProbes(cmp.Or(options.Probes, "auto"))
	if err != nil {
		return err
	}
	p.hostd.Ingress, err = input.OneOf("ingress hook", cmp.Or(options.HostIngress, "tc"), hostd.IngressTC, hostd.IngressXDP)
	if err != nil {
		return err
	}
	p.hostd.TC, err = input.OneOf("way to attach", cmp.Or(options.HostTC, "auto"), hostd.TCs...)
	if err != nil {
		return err
	}
	p.hostd.Connections, err = units.ParseInt("connections", fmt.Sprint(cmp.Or(options.Connections, hostd.DefaultConnections)), 1, hostd.MostConnections)
	if err != nil {
		return err
	}
	for _, name := range options.WithoutHostd {
		if _, err := t.Host(name); err != nil && name == "all" {
			return nil
		} else if err != nil {
			return err
		}
	}
	for i, host := range t.Hosts {
		if !slices.Contains(options.WithoutHostd, host.Name) && p.runs(graph.Node{IsHost: true, Index: i}) {
			p.hostd.Hosts = append(p.hostd.Hosts, hostd.Host{Name: host.Name, Interface: hostInterface, Namespace: hostNamespace(p.name, host.Name)})
		}
	}
	return nil
}
