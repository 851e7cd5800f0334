package service

import (
	"fmt"
	"io"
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

// DefaultPort is the service's, for TCP and UDP.
const DefaultPort = 7400

// Limits of Config.Probes.
const (
	// autoProbes is 50 for each host and at least 1,000, but no more than a quarter of the slowest link carries.
	autoProbes = -1
	mostProbes = 1_000_000
)

// ParseProbes reads Config.Probes.
func ParseProbes(text string) (int, error) {
	if strings.EqualFold(text, "auto") {
		return autoProbes, nil
	}
	return units.ParseInt("probes a second", text, 0, mostProbes)
}

// Config is what a service runs.
type Config struct {
	daemon.Config
	Topology *graph.Topology
	// Listen is the address for both gRPC and updates.
	Listen string
	// Versions is the file that keeps a restart from reusing a version.
	Versions string
	// UpdateTimeout is how long a host has to acknowledge an update.
	UpdateTimeout time.Duration
	PingInterval  time.Duration
	// CheckpointInterval is how often each hostd reports.
	CheckpointInterval time.Duration
	// Etcd makes it one of several replicas, if it has endpoints.
	Etcd cluster.Config
	// Scale is that of the switches. It says how long a probe may take.
	Scale int
	// Probes is the most that all hosts together send in a second, or autoProbes.
	Probes int
	// NoDissemination leaves the hosts with the first state, to see what that costs.
	NoDissemination bool
}

// LoadConfig reads a config file.
func LoadConfig(path string) (Config, error) { return daemon.Load(path, readConfig) }

func readConfig(file daemon.File, r io.Reader) (Config, error) {
	c := Config{Listen: fmt.Sprint(":", DefaultPort), Versions: file.Beside("service.versions"), UpdateTimeout: 20 * time.Millisecond, PingInterval: time.Second}
	c.Scale = 1
	c.Probes = autoProbes
	c.CheckpointInterval = time.Second / 2
	c.Etcd.Prefix = "/volur"
	dissemination := true
	root, err := c.Read(file, r, "service", yamldoc.Fields{
		"topology": yamldoc.Into(&c.Topology, file.LoadTopology), "listen": yamldoc.Into(&c.Listen, daemon.ParseAddress), "versions": file.Path(&c.Versions),
		"update_timeout": yamldoc.Into(&c.UpdateTimeout, units.ParseDuration), "ping_interval": yamldoc.Into(&c.PingInterval, units.ParseDuration),
		"scale": yamldoc.Int(&c.Scale, "scale", 1, graph.MaxScale), "probes": yamldoc.Into(&c.Probes, ParseProbes), "dissemination": yamldoc.Bool(&dissemination),
		"checkpoint_interval": yamldoc.Into(&c.CheckpointInterval, units.ParseDuration), "advertise": yamldoc.Into(&c.Etcd.Advertise, daemon.ParseAddress),
		"etcd": func(n yamldoc.Node) error {
			return n.Fields(yamldoc.Fields{
				"endpoints": daemon.List(&c.Etcd.Endpoints, parseEndpoint), "prefix": yamldoc.String(&c.Etcd.Prefix),
				"ca": file.Path(&c.Etcd.CA), "cert": file.Path(&c.Etcd.Cert), "key": file.Path(&c.Etcd.Key),
			})
		},
	})
	c.NoDissemination = !dissemination
	switch {
	case err != nil:
		return c, err
	case c.Topology == nil || c.Key == "":
		return c, root.Errorf("the service needs a topology and a key: add \"topology:\" and \"key:\"")
	case c.UpdateTimeout < time.Millisecond || c.PingInterval < time.Millisecond:
		return c, root.Errorf("update_timeout and ping_interval must be at least 1ms")
	case c.CheckpointInterval < time.Millisecond || c.CheckpointInterval > 5*time.Second:
		return c, root.Errorf("checkpoint_interval must be from 1ms to 5s")
	}
	return c, root.Place(c.UseEtcd(c.Etcd.Endpoints))
}

// UseEtcd makes it a replica that keeps its state at these endpoints, or a service alone if there are none.
func (c *Config) UseEtcd(endpoints []string) error {
	for _, endpoint := range endpoints {
		if _, err := parseEndpoint(endpoint); err != nil {
			return err
		}
	}
	c.Etcd.Endpoints = endpoints
	if len(endpoints) > 0 && c.PingInterval > protocol.ReplicaPatience/2 {
		return input.Errorf("switches leave a replica that is silent for %v: make ping_interval at most half that", protocol.ReplicaPatience)
	}
	return nil
}

// parseEndpoint checks the address of a member of etcd, which may be a URL.
func parseEndpoint(text string) (string, error) {
	if _, err := daemon.ParseAddress(strings.TrimPrefix(strings.TrimPrefix(text, "http://"), "https://")); err != nil {
		return "", input.Errorf("%q is not an endpoint of etcd: write it like 192.0.2.1:2379 or https://etcd1.example.net:2379", text)
	}
	return text, nil
}

// YAML writes a config file that names the given topology file.
func (c *Config) YAML(topologyFile string) []byte {
	text := fmt.Appendf(nil, "%stopology: %q\nlisten: %q\nscale: %d\ndissemination: %t\n", c.Config.YAML(), topologyFile, c.Listen, c.Scale, !c.NoDissemination)
	if c.Probes != autoProbes {
		text = fmt.Appendf(text, "probes: %d\n", c.Probes)
	}
	return text
}
