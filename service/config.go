package service

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/service/cluster"
	"volur/service/daemon"
	"volur/service/protocol"
	"volur/topo/graph"
)

// DefaultPort is the port that the service listens on, for both TCP and UDP.
const DefaultPort = 7400

// Special values and limits of Config.Probes.
const (
	// autoProbes leaves the budget of probes to autoProbeBudget.
	autoProbes = -1
	maxProbes  = 1_000_000
)

// Config is the settings of a service. docs/daemons.md describes the file that they are read from.
type Config struct {
	daemon.Config
	// Topology must be the same as the switches have.
	Topology *graph.Topology
	// Listen is the address for both gRPC and updates.
	Listen string
	// Versions is the path of the file that keeps the service from reusing a version after a restart.
	Versions string
	// UpdateTimeout is how long a host has to acknowledge an update.
	UpdateTimeout time.Duration
	// PingInterval is how often each switchd is asked for the digests of its switches' state.
	PingInterval time.Duration
	// CheckpointInterval is how often each hostd reports its counts.
	CheckpointInterval time.Duration
	// Etcd makes the service one of several replicas, if it has endpoints.
	Etcd cluster.Config
	// Scale is the scale that the switches run at. It determines how long a probe may take.
	Scale int
	// Probes is the most probes that all hosts together send in a second, as ParseProbes returns it.
	Probes int
	// ProbeSweep keeps probes going over every link, so that a fault is found without TCP.
	ProbeSweep bool
	// NoDissemination leaves the hosts with the first version of the switch state, to measure what stale state costs.
	NoDissemination bool
}

// ParseProbes reads a value for Config.Probes: a number of probes a second, or "auto".
func ParseProbes(text string) (int, error) {
	if strings.EqualFold(text, "auto") {
		return autoProbes, nil
	}
	return units.ParseInt("probes a second", text, 0, maxProbes)
}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (Config, error) {
	c := Config{
		Listen:             fmt.Sprint(":", DefaultPort),
		Versions:           file.Resolve("service.versions"),
		UpdateTimeout:      20 * time.Millisecond,
		PingInterval:       time.Second,
		CheckpointInterval: time.Second / 2,
		Etcd:               cluster.Config{Prefix: "/volur"},
		Scale:              1,
		Probes:             autoProbes,
	}
	dissemination := true

	etcdFields := yamldoc.Fields{
		"endpoints": daemon.List(&c.Etcd.Endpoints, parseEndpoint),
		"prefix":    yamldoc.String(&c.Etcd.Prefix),
		"ca":        file.Path(&c.Etcd.CA),
		"cert":      file.Path(&c.Etcd.Cert),
		"key":       file.Path(&c.Etcd.Key),
	}
	root, err := c.Read(file, r, "service", yamldoc.Fields{
		"topology":            yamldoc.Into(&c.Topology, file.LoadTopology),
		"listen":              yamldoc.Into(&c.Listen, daemon.ParseAddress),
		"versions":            file.Path(&c.Versions),
		"update_timeout":      yamldoc.Into(&c.UpdateTimeout, units.ParseDuration),
		"ping_interval":       yamldoc.Into(&c.PingInterval, units.ParseDuration),
		"checkpoint_interval": yamldoc.Into(&c.CheckpointInterval, units.ParseDuration),
		"scale":               yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale),
		"probes":              yamldoc.Into(&c.Probes, ParseProbes),
		"probe_sweep":         yamldoc.Bool(&c.ProbeSweep),
		"dissemination":       yamldoc.Bool(&dissemination),
		"advertise":           yamldoc.Into(&c.Etcd.Advertise, daemon.ParseAddress),
		"etcd":                func(n yamldoc.Node) error { return n.Fields(etcdFields) },
	})
	c.NoDissemination = !dissemination

	switch {
	case err != nil:
		return c, err
	case c.Topology == nil || c.Key == "":
		return c, root.Errorf(
			`the service needs a topology and a key: add lines like "topology: paper" and "key: service.pem"`)
	case c.CheckProbeSweep() != nil:
		return c, root.Place(c.CheckProbeSweep())
	case c.UpdateTimeout < time.Millisecond:
		return c, root.Errorf("update_timeout must be at least 1ms, such as 20ms")
	case c.PingInterval < time.Millisecond:
		return c, root.Errorf("ping_interval must be at least 1ms, such as 1s")
	case c.CheckpointInterval < time.Millisecond || c.CheckpointInterval > 5*time.Second:
		return c, root.Errorf("checkpoint_interval must be from 1ms to 5s, such as 500ms")
	}
	return c, root.Place(cmp.Or(c.checkStandbys(), c.UseEtcd(c.Etcd.Endpoints)))
}

// CheckProbeSweep refuses a probe sweep that the budget of probes is too small for.
func (c *Config) CheckProbeSweep() error {
	if c.ProbeSweep && c.Probes != autoProbes && c.Probes < MinSweepBudget {
		return input.Errorf("a probe sweep needs %d probes a second: allow that many, or leave it out", MinSweepBudget)
	}
	return nil
}

// ownAddress returns the address by which the list of standbys would name this service.
func (c *Config) ownAddress() string { return cmp.Or(c.Etcd.Advertise, c.Listen) }

// share returns the version numbers that are this service's to use. A service that is not among the standbys is the
// one that they stand by for.
func (c *Config) share() versionShare {
	rank := 1 + slices.Index(c.Standbys, c.ownAddress())
	return versionShare{rank: uint64(rank), services: uint64(1 + len(c.Standbys))}
}

func (c *Config) checkStandbys() error {
	host, _, _ := net.SplitHostPort(c.ownAddress()) // It was checked when it was read.
	switch {
	case len(c.Standbys) == 0:
		return nil
	case host == "" || net.ParseIP(host).IsUnspecified():
		return input.Errorf("the service cannot tell whether it is one of the standbys: " +
			`add its own address, like "advertise: 192.0.2.1:7400"`)
	case c.NoDissemination:
		return input.Errorf("a standby that takes over sends the hosts new state: remove standbys or dissemination")
	}
	return nil
}

// UseEtcd makes the service a replica that keeps its state in the etcd at these endpoints. With no endpoints, the
// service runs alone.
func (c *Config) UseEtcd(endpoints []string) error {
	for _, endpoint := range endpoints {
		if _, err := parseEndpoint(endpoint); err != nil {
			return err
		}
	}
	c.Etcd.Endpoints = endpoints

	const maxPingInterval = protocol.ReplicaTimeout / 2
	hasReplicas := len(endpoints) > 0
	hasStandbys := len(c.Standbys) > 0
	switch {
	case hasReplicas && hasStandbys:
		return input.Errorf("replicas on etcd have no standbys: remove one of the two")
	case (hasReplicas || hasStandbys) && c.PingInterval > maxPingInterval:
		return input.Errorf("switches leave a service that is silent for %v: make ping_interval at most %v",
			protocol.ReplicaTimeout, maxPingInterval)
	}
	return nil
}

// parseEndpoint checks the address of a member of etcd, which is HOST:PORT or a URL.
func parseEndpoint(text string) (string, error) {
	const examples = "192.0.2.1:2379 or https://etcd1.example.net:2379"
	address := strings.TrimPrefix(text, "http://")
	address = strings.TrimPrefix(address, "https://")
	if _, err := daemon.ParseAddress(address); err != nil {
		return "", input.Errorf("%q is not an endpoint of etcd: write it like %s", text, examples)
	}
	return text, nil
}

// YAML returns a config file with the settings that a lab uses. The file refers to the topology as topologyFile.
func (c *Config) YAML(topologyFile string) []byte {
	text := []byte(c.Config.YAML())
	text = fmt.Appendf(text, "topology: %q\n", topologyFile)
	text = fmt.Appendf(text, "listen: %q\n", c.Listen)
	text = fmt.Appendf(text, "scale: %d\n", c.Scale)
	text = fmt.Appendf(text, "dissemination: %t\n", !c.NoDissemination)
	if c.Probes != autoProbes {
		text = fmt.Appendf(text, "probes: %d\n", c.Probes)
	}
	if c.ProbeSweep {
		text = append(text, "probe_sweep: true\n"...)
	}
	return text
}
