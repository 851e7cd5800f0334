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

// Ingress says which hook takes a host's incoming packets.
type Ingress string

// The values of Ingress.
const (
	// IngressAuto means tc on a veth, where XDP would copy every packet, and XDP on any other interface.
	IngressAuto Ingress = "auto"
	IngressXDP  Ingress = "xdp"
	IngressTC   Ingress = "tc"
)

// TC says how tc programs are attached. On a kernel without tcx, every value means clsact.
type TC string

// The values of TC.
const (
	// TCAuto means tcx. Where that would slow the start of many hosts, each is on clsact until the user enters it.
	TCAuto TC = "auto"
	TCX    TC = "tcx"
	Clsact TC = "clsact"
)

// TCModes lists the values of TC.
var TCModes = []TC{TCAuto, TCX, Clsact}

// DefaultPort is the TCP port at which other daemons reach a hostd.
const DefaultPort = 7401

// The default and the highest value of Config.Connections.
const (
	DefaultConnections = 1 << 16
	MaxConnections     = 1 << 22
)

// noPolicy is the value of the key "balance" that stands for an empty Config.Policy.
const noPolicy = "off"

// Host is a host for hostd to serve.
type Host struct {
	// Name is the host's name in the topology. Each further link of a host is listed too, by a name like "h1-eth1".
	Name string
	// Interface is the name of the host's link to its ToR.
	Interface string
	// Namespace is the network namespace of that interface, or "" for the daemon's own.
	Namespace string
}

// Config is the settings of a hostd.
type Config struct {
	daemon.Config
	// Service has the address of each replica of the service.
	Service []string
	// Listen is the address at which other daemons reach this one.
	Listen string
	Hosts  []Host
	// Placements is the path of the file that keeps placements and stitches over a restart.
	Placements string

	Ingress Ingress
	TC      TC
	// Connections is how many connections can be tracked over all hosts, with each end counted on its own.
	Connections int
	// Reroute makes a connection that stalls move to a backup path. The operator can change it while hostd runs.
	Reroute bool
	// Avoid makes connections keep off suspects too, while rerouting is on.
	Avoid bool
	// DCTCP registers Volur's DCTCP with a kernel that lacks its own.
	DCTCP bool

	// Policy names the policy that chooses the path of each flowlet. If it is "", flowlets are not balanced.
	Policy    string
	Balancing balance.Settings
	// Scale is the lab's scale, which multiplies the times in Balancing.
	Scale int
}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) {
	return daemon.Load(path, readConfig)
}

func readConfig(file daemon.File, r io.Reader) (Config, error) {
	c := Config{
		Listen:      fmt.Sprint(":", DefaultPort),
		Placements:  file.Resolve("hostd.placements.json"),
		Ingress:     IngressAuto,
		TC:          TCAuto,
		Connections: DefaultConnections,
		Reroute:     true,
		Avoid:       true,
		Scale:       1,
	}
	root, err := c.Read(file, r, "hostd", c.fields(file))
	if c.Policy == noPolicy {
		c.Policy = ""
	}
	if err != nil {
		return c, err
	}

	if len(c.Service) == 0 || c.Key == "" || len(c.Hosts) == 0 {
		return c, root.Errorf(`hostd needs a service, a key and a host: add lines such as "service: 192.0.2.1:7400", ` +
			`"key: keys/h1.pem" and "hosts: [{name: h1, interface: eth0}]"`)
	}
	return c, nil
}

// fields returns a reader for each key of the file, except for the keys that all daemons have.
func (c *Config) fields(file daemon.File) yamldoc.Fields {
	policies := append([]string{noPolicy}, bpf.Policies()...)
	return balance.AddFields(&c.Balancing, yamldoc.Fields{
		"service":     daemon.List(&c.Service, daemon.ParseAddress),
		"listen":      yamldoc.Into(&c.Listen, daemon.ParseAddress),
		"hosts":       func(list yamldoc.Node) error { return list.Each(c.readHost) },
		"placements":  file.Path(&c.Placements),
		"ingress":     yamldoc.Choice(&c.Ingress, "ingress hook", IngressAuto, IngressXDP, IngressTC),
		"tc":          yamldoc.Choice(&c.TC, "tc attachment mode", TCModes...),
		"connections": yamldoc.Int(&c.Connections, "connections", 1, MaxConnections),
		"reroute":     yamldoc.Bool(&c.Reroute),
		"avoid":       yamldoc.Bool(&c.Avoid),
		"dctcp":       yamldoc.Bool(&c.DCTCP),
		"balance":     yamldoc.Choice(&c.Policy, "balancing policy", policies...),
		"scale":       yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale),
	})
}

// readHost adds one item of the list "hosts".
func (c *Config) readHost(item yamldoc.Node) error {
	var host Host
	err := item.Fields(yamldoc.Fields{
		"name":      yamldoc.String(&host.Name),
		"interface": yamldoc.String(&host.Interface),
		"netns":     yamldoc.String(&host.Namespace),
	})
	if err != nil {
		return err
	}
	if host.Name == "" || host.Interface == "" {
		return input.Errorf("a host needs its name in the topology and its interface, " +
			"such as {name: h1, interface: eth0}")
	}

	isDuplicate := slices.ContainsFunc(c.Hosts, func(other Host) bool {
		hasSameInterface := other.Interface == host.Interface && other.Namespace == host.Namespace
		return other.Name == host.Name || hasSameInterface
	})
	if isDuplicate {
		return input.Errorf("host %q or its interface is listed twice: remove one", host.Name)
	}

	c.Hosts = append(c.Hosts, host)
	return nil
}

func (c *Config) hostNames() []string {
	names := make([]string, len(c.Hosts))
	for i, host := range c.Hosts {
		names[i] = host.Name
	}
	return names
}

// YAML returns the config as the text of a file that LoadConfig reads.
func (c *Config) YAML() []byte {
	var b strings.Builder
	b.WriteString(c.Config.YAML())
	fmt.Fprintf(&b, "service: %s\n", daemon.ListYAML(c.Service))
	fmt.Fprintf(&b, "listen: %q\n", c.Listen)
	fmt.Fprintf(&b, "placements: %q\n", c.Placements)

	fmt.Fprintf(&b, "balance: %s\n", cmp.Or(c.Policy, noPolicy))
	fmt.Fprintf(&b, "scale: %d\n", max(1, c.Scale))
	b.WriteString(balance.YAML(c.Balancing))

	fmt.Fprintf(&b, "ingress: %s\n", c.Ingress)
	fmt.Fprintf(&b, "tc: %s\n", c.TC)
	fmt.Fprintf(&b, "connections: %d\n", c.Connections)
	fmt.Fprintf(&b, "reroute: %t\n", c.Reroute)
	fmt.Fprintf(&b, "avoid: %t\n", c.Avoid)
	fmt.Fprintf(&b, "dctcp: %t\n", c.DCTCP)

	b.WriteString("hosts:\n")
	for _, host := range c.Hosts {
		fmt.Fprintf(&b, "  - {name: %q, interface: %q, netns: %q}\n", host.Name, host.Interface, host.Namespace)
	}
	return []byte(b.String())
}
