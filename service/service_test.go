package service

import (
	"math/rand/v2"
	"net"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/routing"
)

// An unreliableConn loses one in ten datagrams, reorders another, and duplicates a third.
type unreliableConn struct {
	net.PacketConn
	random *rand.Rand
	// delayed is a datagram that is held back until another has overtaken it.
	delayed []byte
	// next is a datagram that the next read returns.
	next []byte
	from net.Addr
}

func (u *unreliableConn) ReadFrom(b []byte) (size int, _ net.Addr, err error) {
	if u.next != nil {
		size = copy(b, u.next)
		u.next = nil
		return size, u.from, nil
	}
	for {
		size, u.from, err = u.PacketConn.ReadFrom(b)
		if err != nil {
			return 0, nil, err
		}
		switch u.random.IntN(10) {
		case 0: // Lose it.
		case 1: // Delay it.
			u.delayed = slices.Clone(b[:size])
		case 2: // Duplicate it.
			u.next = slices.Clone(b[:size])
			return size, u.from, nil
		default:
			u.next = u.delayed
			u.delayed = nil
			return size, u.from, nil
		}
	}
}

func TestEveryHostConvergesDespiteUnreliableUpdatesAndRestarts(t *testing.T) {
	r := newRig(t)
	r.announce()
	var hosts []*client.Subscriber
	for i, host := range r.config.Topology.Hosts {
		makeUnreliable := func(conn net.PacketConn) net.PacketConn {
			return &unreliableConn{PacketConn: conn, random: rand.New(rand.NewPCG(uint64(i), 0))}
		}
		hosts = append(hosts, r.subscribe(host.Name, 100*time.Millisecond, makeUnreliable))
	}

	last := r.awaitConvergence(hosts...)
	for round := range 3 {
		// Each step takes another two links down.
		for step := range 8 {
			r.switches.Converge(48+7*step+round, 100+step)
			if step%4 == 0 {
				r.awaitConvergence(hosts...)
			}
		}
		r.awaitConvergence(hosts...)
		eventually(t, "the service knows of a missed update", func() bool { return r.status().Missed > 0 })

		// The state changes while the service is down. After the restart, versions skip all that were reserved.
		r.stop()
		r.switches.Converge(50 + round)
		r.start()
		version := r.awaitConvergence(hosts...)
		if version < last+versionsPerWrite-100 {
			t.Errorf("version %d follows %d", version, last)
		}
		last = version
	}

	if !slices.ContainsFunc(hosts, func(h *client.Subscriber) bool { return h.Stale.Load() > 0 }) {
		t.Error("no update came twice or late")
	}
	eventually(t, "hosts find each other", func() bool { return hosts[0].PeerAddress("h48") == "127.0.0.1:7401" })
}

// A capturingConn sends a copy of each datagram that is read from it to a channel.
type capturingConn struct {
	net.PacketConn
	captured chan []byte
}

func (c capturingConn) ReadFrom(b []byte) (int, net.Addr, error) {
	size, from, err := c.PacketConn.ReadFrom(b)
	c.captured <- slices.Clone(b[:size])
	return size, from, err
}

func TestUpdatesComeByUDPAndCannotBeForgedOrReplayed(t *testing.T) {
	r := newRig(t)
	r.announce()
	eventually(t, "the service has state", func() bool { return r.status().Version == 1 })
	capture := capturingConn{captured: make(chan []byte, 100)}
	host := r.subscribe("h1", time.Hour, func(conn net.PacketConn) net.PacketConn {
		capture.PacketConn = conn
		return capture
	})
	r.awaitConvergence(host)

	// Capture one update, and then make it stale with another.
	r.switches.Converge(60)
	r.awaitConvergence(host)
	genuine := <-capture.captured
	r.switches.Converge()
	version := r.awaitConvergence(host)

	wrongKey := &protocol.Session{Id: protocol.SessionOf(genuine), Key: make([]byte, protocol.KeyLen)}
	forger, err := protocol.NewSealer(wrongKey, protocol.FromService)
	must(t, err)
	unsealed, _ := proto.Marshal(&protocol.Update{Version: version + 1, Previous: version})
	corrupted := slices.Clone(genuine)
	corrupted[len(corrupted)/2] ^= 1
	truncated := genuine[:10]

	conn, err := net.Dial("udp", capture.LocalAddr().String())
	must(t, err)
	defer conn.Close()
	for _, datagram := range [][]byte{forger.Seal(unsealed), unsealed, corrupted, truncated, genuine} {
		_, err := conn.Write(datagram)
		must(t, err)
	}

	eventually(t, "all were refused", func() bool { return host.Rejected.Load() == 4 && host.Stale.Load() == 1 })
	if r.awaitConvergence(host) != version {
		t.Error("the version has changed")
	}
}

func TestOnlyEnrolledDaemonsGetOrGiveState(t *testing.T) {
	r := newRig(t)
	r.announce()

	dial := func(identity *keys.Identity) protocol.StateClient {
		credentials := insecure.NewCredentials()
		if identity != nil {
			credentials = identity.Credentials(keys.Service)
		}
		target := "passthrough:///" + r.config.Listen
		conn, err := grpc.NewClient(target, grpc.WithTransportCredentials(credentials), grpc.WithNoProxy())
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		return protocol.NewStateClient(conn)
	}
	pull := func(c protocol.StateClient) error {
		_, err := c.Pull(t.Context(), new(protocol.PullRequest))
		return err
	}
	announceFirstSwitch := func(c protocol.StateClient) error {
		stream, err := c.Announce(t.Context())
		if err == nil {
			change := protocol.ChangeOf(0, nil, routing.New(r.config.Topology).State(0))
			_ = stream.Send(&protocol.Announcement{Changes: []*protocol.Change{change}})
		}
		for err == nil {
			_, err = stream.Recv()
		}
		return err
	}

	h1 := dial(r.identity("h1", keys.Host, "h1"))
	must(t, pull(h1))

	otherAuthority := &rig{t: t, folder: t.TempDir()}
	outsider := dial(otherAuthority.identity("h1", keys.Host))
	anySwitch := dial(r.identity("s", keys.Switch))
	tor2 := dial(r.identity("tor2", keys.Switch, "tor2"))
	_, subscribeErr := h1.Subscribe(t.Context(), &protocol.Subscription{Hosts: []string{"h2"}})
	_, reportErr := h1.Checkpoint(t.Context(), &protocol.Report{Counts: []*protocol.PathCount{{Src: "h2"}}})

	for what, c := range map[string]struct {
		err  error
		want codes.Code
	}{
		"a caller has no key":                 {pull(dial(nil)), codes.Unavailable},
		"a key is from another authority":     {pull(outsider), codes.Unavailable},
		"a switch pulls":                      {pull(anySwitch), codes.PermissionDenied},
		"a host announces":                    {announceFirstSwitch(h1), codes.PermissionDenied},
		"a switch announces for another":      {announceFirstSwitch(tor2), codes.PermissionDenied},
		"a host subscribes for another":       {subscribeErr, codes.PermissionDenied},
		"a host reports the count of another": {reportErr, codes.PermissionDenied},
	} {
		if status.Code(c.err) != c.want {
			t.Errorf("%s: got %v", what, c.err)
		}
	}
}

func TestAWrongDigestOrDiffMakesTheServiceAskForTheWholeState(t *testing.T) {
	r := newRig(t)
	conn, err := protocol.Dial(r.config.Listen, r.identity("s", keys.Switch), keys.Service)
	must(t, err)
	defer conn.Close()
	stream, err := protocol.NewStateClient(conn).Announce(t.Context())
	must(t, err)
	states, _ := r.switches.Source()
	must(t, stream.Send(&protocol.Announcement{Changes: protocol.Changes(nil, states)}))

	wrongDigest := &protocol.Announcement{Digests: map[uint32][]byte{3: {1}}}
	wrongDiff := &protocol.Announcement{Changes: []*protocol.Change{{Switch: 3, From: 77}}}
	for _, announcement := range []*protocol.Announcement{wrongDigest, wrongDiff} {
		must(t, stream.Send(announcement))
		eventually(t, "the service asks for the whole state", func() bool {
			ping, err := stream.Recv()
			must(t, err)
			return ping.GetResynchronise()
		})
	}
	if s := r.status(); s.Version != 1 || s.Resynchronised != 2 {
		t.Errorf("got %+v", s)
	}
}
