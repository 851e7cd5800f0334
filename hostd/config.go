package hostd

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/service/daemon"
	"volur/topo/balance"
	"volur/topo/graph"
)

// Ingress says which hook takes incoming packets.
type Ingress string

// The choices.
const (
	// IngressAuto is XDP, but tc on a veth, where XDP would copy every packet.
	IngressAuto Ingress = "auto"
	IngressXDP  Ingress = "xdp"
	IngressTC   Ingress = "tc"
)

// ingresses lists them.
var ingresses = []Ingress{IngressAuto, IngressXDP, IngressTC}

// TC says how tc programs are attached. Where the kernel lacks tcx, all mean clsact.
type TC string

// The choices.
const (
	// TCAuto is tcx, but clsact for more than mostOnTCX hosts.
	TCAuto TC = "auto"
	TCX    TC = "tcx"
	Clsact TC = "clsact"
)

// TCs lists them.
var TCs = []TC{TCAuto, TCX, Clsact}

// mostOnTCX keeps start-up fast: each tcx program waits for an RCU grace period while it holds the
// one lock on all interfaces, and clsact does not.
const mostOnTCX = 8

// DefaultPort is where other daemons reach a hostd.
const DefaultPort = 7401

// noPolicy is how a config file says that.
const noPolicy = "off"

// Limits of Config.Connections.
const (
	DefaultConnections = 1 << 16
	MostConnections    = 1 << 22
)

// Host is a host of the topology, and where its interface is.
type Host struct {
	Name, Interface string
	// Namespace is "" for the daemon's own.
	Namespace string
}

// Config is what a hostd runs.
type Config struct {
	daemon.Config
	Service []string
	// Listen is where other hosts' daemons reach this one.
	Listen string
	Hosts  []Host
	// Placements is the file that keeps them over a restart.
	Placements string

	Ingress Ingress
	TC      TC
	// Connections is how many ends of connections it tracks, over all hosts.
	Connections int
	// Reroute is whether stalls move connections, until the operator says otherwise.
	Reroute bool
	// Avoid is whether it then also steers round what the service suspects.
	Avoid bool
	// DCTCP gives the kernel that congestion control if it lacks it.
	DCTCP bool

	// Policy steers flowlets, unless it is "". Scale multiplies the times of Balancing.
	Policy    string
	Balancing balance.Settings
	Scale     int
}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (Config, error) {
	c := Config{Listen: fmt.Sprint(":", DefaultPort), Placements: file.Beside("hostd.placements.json"), Ingress: IngressAuto, TC: TCAuto, Connections: DefaultConnections, Reroute: true, Avoid: true, Scale: 1}
	root, err := c.Read(file, r, "hostd", balance.AddFields(&c.Balancing, yamldoc.Fields{
		"service": daemon.List(&c.Service, daemon.ParseAddress), "listen": yamldoc.Into(&c.Listen, daemon.ParseAddress),
		"placements": file.Path(&c.Placements), "ingress": yamldoc.Choice(&c.Ingress, "ingress hook", ingresses...),
		"tc": yamldoc.Choice(&c.TC, "way to attach", TCs...), "reroute": yamldoc.Bool(&c.Reroute), "dctcp": yamldoc.Bool(&c.DCTCP), "avoid": yamldoc.Bool(&c.Avoid),
		"connections": yamldoc.Int(&c.Connections, "connections", 1, MostConnections),
		"hosts":       func(list yamldoc.Node) error { return list.Each(c.readHost) },
		"balance":     yamldoc.Choice(&c.Policy, "way to balance", append([]string{noPolicy}, bpf.Policies()...)...), "scale": yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale),
	}))
	if c.Policy == noPolicy {
		c.Policy = ""
	}
	if err == nil && (len(c.Service) == 0 || c.Key == "" || len(c.Hosts) == 0) {
		err = root.Errorf("hostd needs a service, a key and a host: add \"service:\", \"key:\" and \"hosts:\"")
	}
	return c, err
}

func (c *Config) readHost(n yamldoc.Node) error {
	var host Host
	if err := n.Fields(yamldoc.Fields{"name": yamldoc.String(&host.Name), "interface": yamldoc.String(&host.Interface), "netns": yamldoc.String(&host.Namespace)}); err != nil {
		return err
	}
	if host.Name == "" || host.Interface == "" {
		return input.Errorf("a host needs its name in the topology and its interface")
	}
	if slices.ContainsFunc(c.Hosts, func(other Host) bool {
		return other.Name == host.Name || other.Interface == host.Interface && other.Namespace == host.Namespace
	}) {
		return input.Errorf("host %q or its interface is listed twice: remove one", host.Name)
	}
	c.Hosts = append(c.Hosts, host)
	return nil
}

// YAML writes a config file.
func (c *Config) YAML() []byte {
	var b strings.Builder
	fmt.Fprintf(&b, "%sservice: %s\nlisten: %q\nplacements: %q\n", c.Config.YAML(), daemon.ListYAML(c.Service), c.Listen, c.Placements)
	fmt.Fprintf(&b, "balance: %s\nscale: %d\n%s", cmp.Or(c.Policy, noPolicy), max(1, c.Scale), balance.YAML(c.Balancing))
	fmt.Fprintf(&b, "ingress: %s\ntc: %s\nconnections: %d\nreroute: %t\navoid: %t\ndctcp: %t\nhosts:\n", c.Ingress, c.TC, c.Connections, c.Reroute, c.Avoid, c.DCTCP)
	for _, host := range c.Hosts {
		fmt.Fprintf(&b, "  - {name: %q, interface: %q, netns: %q}\n", host.Name, host.Interface, host.Namespace)
	}
	return []byte(b.String())
}
