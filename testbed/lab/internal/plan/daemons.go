package plan

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"volur/hostd"
	"volur/hostd/congestion"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/service"
	"volur/service/daemon"
	"volur/service/keys"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

// allHosts stands for every host in Options.WithoutHostd, unless a host has that name.
const allHosts = "all"

// KeyRole returns the role that a daemon's key must have.
func KeyRole(daemon string) keys.Role {
	switch daemon {
	case naming.Service:
		return keys.Service
	case naming.Hostd:
		return keys.Host
	}
	return keys.Switch // Both switchd and the agent report switch state.
}

// DaemonNamespace names the network namespace that a lab's daemons run in. For a distributed lab it returns "", the
// machine's own namespace, because the daemons must reach other machines.
func DaemonNamespace(lab string, distribution *Distribution) string {
	if distribution != nil {
		return ""
	}
	return naming.FabricNamespace(lab)
}

// DaemonConfig returns the text of a daemon's config file.
func (p *Plan) DaemonConfig(daemon string) []byte {
	switch daemon {
	case naming.Switchd:
		return p.Switchd.YAML(naming.TopologyFile)
	case naming.Service:
		return p.Service.YAML(naming.TopologyFile)
	case naming.Agent:
		return p.Agent.YAML(naming.TopologyFile)
	}
	return p.Hostd.YAML()
}

// commonConfig returns the settings that every daemon has.
func (p *Plan) commonConfig(name string) daemon.Config {
	config := daemon.Config{Key: naming.KeyFile(name), Namespace: DaemonNamespace(p.Name, p.Distribution)}
	if p.IsPart() && p.hasStandbys() {
		for _, login := range p.Distribution.Logins[1:] {
			config.Standbys = append(config.Standbys, serviceAt(login.Address))
		}
	}
	return config
}

// hasStandbys reports whether each machine after the first runs a standby of the service. Without dissemination none
// does, because a standby could only give the hosts the present state.
func (p *Plan) hasStandbys() bool { return p.Distribution != nil && !p.Options.NoDissemination }

func serviceAt(ip netip.Addr) string { return netip.AddrPortFrom(ip, service.DefaultPort).String() }

// listenIPs returns the IP address of the first service, and the one that this machine's daemons listen on.
func (p *Plan) listenIPs() (serviceIP, ownIP netip.Addr) {
	switch {
	case p.IsPart():
		logins := p.Distribution.Logins
		return logins[0].Address, logins[p.part].Address
	case p.HasManagementBridge():
		return ManagementPrefix.Addr(), ManagementPrefix.Addr()
	}
	loopback := netip.MustParseAddr("127.0.0.1")
	return loopback, loopback
}

// planDaemons configures the service and hostd, and tells switchd where the service is.
func (p *Plan) planDaemons() (err error) {
	serviceIP, ownIP := p.listenIPs()
	serviceAddress := serviceAt(serviceIP)
	p.Congestion = strings.ToLower(p.Options.Congestion)

	p.Switchd.Config = p.commonConfig(naming.Switchd)
	p.Switchd.Service = []string{serviceAddress}
	p.Switchd.SettingsFile = "switchd.memory.json"

	p.Service = service.Config{
		Config:          p.commonConfig(naming.Service),
		Listen:          serviceAt(ownIP),
		Scale:           p.Switchd.Scale,
		NoDissemination: p.Options.NoDissemination,
	}
	p.Service.Probes, err = service.ParseProbes(cmp.Or(p.Options.Probes, "auto"))
	if err != nil {
		return err
	}
	p.Service.ProbeSweep = p.Options.ProbeSweep
	if err := p.Service.CheckProbeSweep(); err != nil {
		return err
	}

	p.Hostd = hostd.Config{
		Config:     p.commonConfig(naming.Hostd),
		Service:    []string{serviceAddress},
		Listen:     netip.AddrPortFrom(ownIP, hostd.DefaultPort).String(),
		Placements: "hostd.placements.json",
		Reroute:    !p.Options.NoReroute,
		Avoid:      !p.Options.NoAvoid,
		DCTCP:      p.Congestion == congestion.DCTCP,
		Scale:      p.Switchd.Scale,
	}
	if err := p.planHostPrograms(); err != nil {
		return err
	}
	return p.planHostdHosts()
}

// planHostPrograms applies the options for the programs that hostd attaches to the hosts.
func (p *Plan) planHostPrograms() (err error) {
	ingress := cmp.Or(p.Options.HostIngress, "tc")
	p.Hostd.Ingress, err = input.OneOf("host-ingress setting", ingress, hostd.IngressTC, hostd.IngressXDP)
	if err != nil {
		return err
	}

	p.Hostd.TC, err = input.OneOf("host-tc setting", cmp.Or(p.Options.HostTC, "auto"), hostd.TCModes...)
	if err != nil {
		return err
	}

	connections := strconv.Itoa(cmp.Or(p.Options.Connections, hostd.DefaultConnections))
	p.Hostd.Connections, err = units.ParseInt("connections", connections, 1, hostd.MaxConnections)
	return err
}

// planHostdHosts lists the hosts that this machine's hostd serves. It serves each further interface like a host.
func (p *Plan) planHostdHosts() error {
	t := p.Topology()
	for _, name := range p.Options.WithoutHostd {
		if p.meansAllHosts(name) {
			continue
		}
		if _, err := t.WholeHost(name); err != nil {
			return err
		}
	}

	for index, host := range t.Hosts {
		if p.runs(graph.Node{IsHost: true, Index: index}) && p.hasHostd(t.WholeName(index)) {
			p.Hostd.Hosts = append(p.Hostd.Hosts, hostd.Host{
				Name:      host.Name,
				Interface: host.InterfaceName(),
				Namespace: naming.NodeNamespace(p.Name, t.WholeName(index)),
			})
		}
	}
	return nil
}

// hasHostd reports whether Options.WithoutHostd leaves a host its hostd.
func (p *Plan) hasHostd(host string) bool {
	without := p.Options.WithoutHostd
	return !slices.Contains(without, host) && !slices.ContainsFunc(without, p.meansAllHosts)
}

// meansAllHosts reports whether an entry of Options.WithoutHostd stands for every host.
func (p *Plan) meansAllHosts(name string) bool {
	isHostsName := func(host graph.Host) bool { return host.Name == name }
	return name == allHosts && !slices.ContainsFunc(p.Topology().Hosts, isHostsName)
}
