package service

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/service/client"
	"volur/service/daemon"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/service/simulated"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a service on loopback, and the switches of the paper's topology.
type rig struct {
	t       *testing.T
	folder  string
	config  Config
	stop    func()
	running sync.WaitGroup
	*simulated.Switches
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func newRig(t *testing.T) *rig {
	folder, err := os.MkdirTemp("", "service") // short enough for a socket
	must(t, err)
	r := &rig{t: t, folder: folder}
	t.Cleanup(func() {
		r.running.Wait()
		must(t, os.RemoveAll(folder))
	})
	r.config = Config{
		Config: daemon.Config{Control: filepath.Join(folder, "s.sock"), Key: r.enrol("service", keys.Service)},
		Listen: "127.0.0.1:0", Versions: filepath.Join(folder, "versions"), UpdateTimeout: 20 * time.Millisecond, PingInterval: 20 * time.Millisecond,
	}
	r.config.Topology, _ = graph.Preset("paper")
	r.Switches = simulated.NewSwitches(r.config.Topology)
	r.start()
	return r
}

func (r *rig) enrol(name string, role keys.Role, nodes ...string) string {
	path, err := keys.Enrol(r.folder, name, role, nodes)
	must(r.t, err)
	return path
}

func (r *rig) identity(name string, role keys.Role, nodes ...string) *keys.Identity {
	identity, err := keys.Load(r.enrol(name, role, nodes...), role)
	must(r.t, err)
	return identity
}

func (r *rig) start() {
	ctx, cancel := context.WithCancel(r.t.Context())
	listening := make(chan net.Addr, 1)
	ended := make(chan error, 1)
	config := r.config
	r.running.Go(func() { ended <- Run(ctx, config, func(addr net.Addr) { listening <- addr }) })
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

func (r *rig) announce() {
	identity := r.identity("switches", keys.Switch)
	address := r.config.Listen
	r.running.Go(func() { _ = client.Announce(r.t.Context(), []string{address}, identity, r.Source) })
}

func (r *rig) subscribe(host string, checkpoint time.Duration, wrap func(net.PacketConn) net.PacketConn, counts ...*protocol.PathCount) *client.Subscriber {
	updates, err := net.ListenPacket("udp", "127.0.0.1:0")
	must(r.t, err)
	s := client.NewSubscriber(client.Subscription{
		Service: []string{r.config.Listen}, Identity: r.identity(host, keys.Host, host), Hosts: []string{host}, PeerAddress: "0.0.0.0:7401",
		Updates: wrap(updates), Checkpoint: checkpoint, Counts: func() (once []*protocol.PathCount) {
			once, counts = counts, nil
			return once
		},
	})
	r.running.Go(func() { _ = s.Run(r.t.Context()) })
	return s
}

func (r *rig) awaitConvergence(hosts ...*client.Subscriber) (version uint64) {
	r.t.Helper()
	states, _ := r.Source()
	for _, host := range hosts {
		eventually(r.t, "a host has the switches' state", func() bool {
			_, held := host.Current()
			if held != nil {
				version = held.Version
			}
			return held != nil && version == r.status().Version && slices.EqualFunc(held.Switches, states, func(a, b *forward.State) bool { return a.Digest() == b.Digest() })
		})
	}
	return version
}

func plain(conn net.PacketConn) net.PacketConn { return conn }

// unreliable loses, doubles or holds back three in ten datagrams.
type unreliable struct {
	net.PacketConn
	random     *rand.Rand
	held, next []byte
	from       net.Addr
}

func (u *unreliable) ReadFrom(b []byte) (size int, _ net.Addr, err error) {
	if u.next != nil {
		size, u.next = copy(b, u.next), nil
		return size, u.from, nil
	}
	for {
		size, u.from, err = u.PacketConn.ReadFrom(b)
		if err != nil {
			return 0, nil, err
		}
		switch u.random.IntN(10) {
		case 0:
		case 1:
			u.held = slices.Clone(b[:size])
		case 2:
			u.next = slices.Clone(b[:size])
			return size, u.from, nil
		default:
			u.next, u.held = u.held, nil
			return size, u.from, nil
		}
	}
}

func TestEveryHostConvergesThroughBadUpdatesAndRestarts(t *testing.T) {
	r := newRig(t)
	r.announce()
	var hosts []*client.Subscriber
	for i, host := range r.config.Topology.Hosts {
		hosts = append(hosts, r.subscribe(host.Name, 100*time.Millisecond, func(conn net.PacketConn) net.PacketConn {
			return &unreliable{PacketConn: conn, random: rand.New(rand.NewPCG(uint64(i), 0))}
		}))
	}
	last := r.awaitConvergence(hosts...)
	for round := range 3 {
		for step := range 8 {
			r.Converge(48+7*step+round, 100+step)
			if step%4 == 0 {
				r.awaitConvergence(hosts...)
			}
		}
		r.awaitConvergence(hosts...)
		eventually(t, "the service knows of a missed update", func() bool { return r.status().Missed > 0 })
		r.stop()
		r.Converge(50 + round)
		r.start()
		version := r.awaitConvergence(hosts...)
		if version < last+versionsAtOnce-100 {
			t.Errorf("version %d follows %d", version, last)
		}
		last = version
	}
	if !slices.ContainsFunc(hosts, func(h *client.Subscriber) bool { return h.Stale.Load() > 0 }) {
		t.Error("no update came twice or late")
	}
	eventually(t, "hosts find each other", func() bool { return hosts[0].PeerAddress("h48") == "127.0.0.1:7401" })
}

// spy keeps the last datagram that it has seen.
type spy struct {
	net.PacketConn
	seen chan []byte
}

func (s spy) ReadFrom(b []byte) (int, net.Addr, error) {
	size, from, err := s.PacketConn.ReadFrom(b)
	s.seen <- slices.Clone(b[:size])
	return size, from, err
}

func TestUpdatesComeByUDPAndCannotBeForgedOrReplayed(t *testing.T) {
	r := newRig(t)
	r.announce()
	tap := spy{seen: make(chan []byte, 100)}
	eventually(t, "the service has state", func() bool { return r.status().Version == 1 })
	host := r.subscribe("h1", time.Hour, func(conn net.PacketConn) net.PacketConn { tap.PacketConn = conn; return tap })
	r.awaitConvergence(host)
	r.Converge(60)
	r.awaitConvergence(host)
	genuine := <-tap.seen
	r.Converge()
	version := r.awaitConvergence(host)

	stranger, err := protocol.NewSealer(&protocol.Session{Id: protocol.SessionOf(genuine), Key: make([]byte, protocol.KeyLen)}, protocol.FromService)
	must(t, err)
	body, _ := proto.Marshal(&protocol.Update{Version: version + 1, Previous: version})
	flipped := slices.Clone(genuine)
	flipped[len(flipped)/2] ^= 1
	conn, err := net.Dial("udp", tap.LocalAddr().String())
	must(t, err)
	defer conn.Close()
	for _, datagram := range [][]byte{stranger.Seal(body), body, flipped, genuine[:10], genuine} {
		_, err := conn.Write(datagram)
		must(t, err)
	}
	eventually(t, "all were turned down", func() bool { return host.Rejected.Load() == 4 && host.Stale.Load() == 1 })
	if r.awaitConvergence(host) != version {
		t.Error("the version has changed")
	}
}

func TestOnlyTheEnrolledGetOrGiveState(t *testing.T) {
	r := newRig(t)
	r.announce()
	dial := func(identity *keys.Identity) protocol.StateClient {
		credentials := insecure.NewCredentials()
		if identity != nil {
			credentials = identity.Credentials(keys.Service)
		}
		conn, err := grpc.NewClient("passthrough:///"+r.config.Listen, grpc.WithTransportCredentials(credentials), grpc.WithNoProxy())
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return protocol.NewStateClient(conn)
	}
	pull := func(c protocol.StateClient) error {
		_, err := c.Pull(t.Context(), new(protocol.PullRequest))
		return err
	}
	announce := func(c protocol.StateClient) error {
		stream, err := c.Announce(t.Context())
		if err == nil {
			_ = stream.Send(&protocol.Announcement{Changes: []*protocol.Change{protocol.ChangeOf(0, nil, routing.New(r.config.Topology).State(0))}})
		}
		for err == nil {
			_, err = stream.Recv()
		}
		return err
	}
	host := dial(r.identity("h1", keys.Host, "h1"))
	must(t, pull(host))
	_, subscribeErr := host.Subscribe(t.Context(), &protocol.Subscription{Hosts: []string{"h2"}})
	_, reportErr := host.Checkpoint(t.Context(), &protocol.Report{Counts: []*protocol.PathCount{{Src: "h2"}}})
	for what, c := range map[string]struct {
		err  error
		want codes.Code
	}{
		"no key":                   {pull(dial(nil)), codes.Unavailable},
		"another authority":        {pull(dial((&rig{t: t, folder: t.TempDir()}).identity("h1", keys.Host))), codes.Unavailable},
		"a switch pulls":           {pull(dial(r.identity("s", keys.Switch))), codes.PermissionDenied},
		"a host announces":         {announce(host), codes.PermissionDenied},
		"for another switch":       {announce(dial(r.identity("tor2", keys.Switch, "tor2"))), codes.PermissionDenied},
		"for another host":         {subscribeErr, codes.PermissionDenied},
		"reports for another host": {reportErr, codes.PermissionDenied},
	} {
		if status.Code(c.err) != c.want {
			t.Errorf("%s: got %v", what, c.err)
		}
	}
}

func TestAWrongDigestBringsTheWholeState(t *testing.T) {
	r := newRig(t)
	conn, err := protocol.Dial(r.config.Listen, r.identity("s", keys.Switch), keys.Service)
	must(t, err)
	defer conn.Close()
	stream, err := protocol.NewStateClient(conn).Announce(t.Context())
	must(t, err)
	states, _ := r.Source()
	must(t, stream.Send(&protocol.Announcement{Changes: protocol.Changes(nil, states)}))
	for _, announcement := range []*protocol.Announcement{{Digests: map[uint32][]byte{3: {1}}}, {Changes: []*protocol.Change{{Switch: 3, From: 77}}}} {
		must(t, stream.Send(announcement))
		eventually(t, "the service asks for it", func() bool {
			ping, err := stream.Recv()
			must(t, err)
			return ping.GetResynchronise()
		})
	}
	if s := r.status(); s.Version != 1 || s.Resynchronised != 2 {
		t.Errorf("got %+v", s)
	}
}

func TestCountsAreSummedByPathForAMinute(t *testing.T) {
	r := newRig(t)
	r.announce()
	count := &protocol.PathCount{Src: "h1", Dst: "h2", Path: "tor1", Sent: 1.5, Retransmitted: 0.5}
	r.subscribe("h1", time.Millisecond, plain, count, count)
	want := PathCount{Src: "h1", Dst: "h2", Path: "tor1", Sent: 3, Retransmitted: 1}
	eventually(t, fmt.Sprintf("the service has %+v", want), func() bool {
		got, _ := r.operator().Counts(t.Context())
		return slices.Equal(got, []PathCount{want})
	})
	var window counts
	window.addReport(time.Unix(0, 0), []*protocol.PathCount{count})
	if len(window.recent(time.Unix(60, 0))) != 1 || len(window.recent(time.Unix(61, 0))) != 0 {
		t.Error("the window is not a minute")
	}
}

func FuzzConfig(f *testing.F) {
	example, _ := os.ReadFile("../examples/daemons/service.yaml")
	if _, err := LoadConfig("../examples/daemons/service.yaml"); err != nil {
		f.Fatal(err)
	}
	f.Add(example)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := readConfig(daemon.File{Name: "c", LoadTopology: func(string) (*graph.Topology, error) { return new(graph.Topology), nil }}, bytes.NewReader(text))
		if err != nil && !input.IsBad(err) || err == nil && (config.Key == "" || config.PingInterval <= 0) {
			t.Errorf("got %+v, %v", config, err)
		}
	})
}
