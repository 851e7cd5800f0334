package service

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"volur/internal/localapi"
	"volur/service/client"
	"volur/service/daemon"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/service/simulated"
	"volur/topo/forward"
	"volur/topo/graph"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits up to a minute for a condition to hold.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(time.Minute)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// A rig is a service on loopback, with simulated switches in the paper's topology.
type rig struct {
	t *testing.T
	// folder holds the keys, the control socket and the versions file.
	folder   string
	config   Config
	switches *simulated.Switches
	// stop stops the service, and waits for it to end.
	stop    func()
	running sync.WaitGroup
}

// newRig starts a service. The switches do not report to it until announce is called.
func newRig(t *testing.T) *rig {
	folder, err := os.MkdirTemp("", "service") // The path of t.TempDir can be too long for a Unix socket.
	must(t, err)
	topology, _ := graph.Preset("paper")
	r := &rig{t: t, folder: folder, switches: simulated.NewSwitches(topology)}
	t.Cleanup(func() {
		r.running.Wait()
		must(t, os.RemoveAll(folder))
	})

	r.config = Config{
		Config:        daemon.Config{Control: filepath.Join(folder, "s.sock"), Key: r.enrol("service", keys.Service)},
		Topology:      topology,
		Listen:        "127.0.0.1:0",
		Versions:      filepath.Join(folder, "versions"),
		UpdateTimeout: 20 * time.Millisecond,
		PingInterval:  20 * time.Millisecond,
	}
	r.start()
	return r
}

// enrol makes a key, and returns its path.
func (r *rig) enrol(name string, role keys.Role, nodes ...string) string {
	path, err := keys.Enrol(r.folder, name, role, nodes)
	must(r.t, err)
	return path
}

// identity makes a key, and loads it.
func (r *rig) identity(name string, role keys.Role, nodes ...string) *keys.Identity {
	identity, err := keys.Load(r.enrol(name, role, nodes...), role)
	must(r.t, err)
	return identity
}

// start starts the service. After a stop, the service listens on the same port again.
func (r *rig) start() {
	ctx, cancel := context.WithCancel(r.t.Context())
	listening := make(chan net.Addr, 1)
	ended := make(chan error, 1)
	config := r.config
	r.running.Go(func() {
		ended <- Run(ctx, config, func(addr net.Addr) { listening <- addr })
	})
	r.stop = func() {
		cancel()
		must(r.t, <-ended)
	}

	select {
	case addr := <-listening:
		r.config.Listen = addr.String()
	case err := <-ended:
		r.t.Fatal(err)
	}
}

func (r *rig) operator() Client { return Client{localapi.NewClient("service", r.config.Control)} }

func (r *rig) status() Status {
	s, err := r.operator().Status(r.t.Context())
	must(r.t, err)
	return s
}

// announce has the switches report their state for the rest of the test.
func (r *rig) announce() {
	identity := r.identity("switches", keys.Switch)
	addresses := client.Addresses{Service: []string{r.config.Listen}}
	r.running.Go(func() { _ = client.Announce(r.t.Context(), addresses, identity, r.switches.Source) })
}

// A socketWrapper lets a test watch or disturb the socket that a host gets its updates on.
type socketWrapper func(net.PacketConn) net.PacketConn

func unwrapped(conn net.PacketConn) net.PacketConn { return conn }

// subscribe runs a subscriber for one host for the rest of the test. It reports the given counts once.
func (r *rig) subscribe(
	host string, checkpointInterval time.Duration, wrap socketWrapper, counts ...*protocol.PathCount,
) *client.Subscriber {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(r.t, err)
	s := client.NewSubscriber(client.Subscription{
		Service:            []string{r.config.Listen},
		Standbys:           r.config.Standbys,
		Identity:           r.identity(host, keys.Host, host),
		Hosts:              []string{host},
		PeerAddress:        "0.0.0.0:7401",
		Updates:            wrap(socket),
		CheckpointInterval: checkpointInterval,
		Counts: func() []*protocol.PathCount {
			unreported := counts
			counts = nil
			return unreported
		},
	})
	r.running.Go(func() { _ = s.Run(r.t.Context()) })
	return s
}

// awaitConvergence waits until each host has the service's version and the switches' state, and returns that version.
func (r *rig) awaitConvergence(hosts ...*client.Subscriber) (version uint64) {
	r.t.Helper()
	states, _ := r.switches.Source()
	haveSameDigest := func(a, b *forward.State) bool { return a.Digest() == b.Digest() }
	for _, host := range hosts {
		eventually(r.t, "a host has the switches' state", func() bool {
			_, held := host.Current()
			if held == nil {
				return false
			}
			version = held.Version
			return version == r.status().Version && slices.EqualFunc(held.Switches, states, haveSameDigest)
		})
	}
	return version
}
