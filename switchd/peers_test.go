package switchd

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"volur/dataplane"
	"volur/switchd/control"
	"volur/switchd/underlay"
	"volur/topo/graph"
)

var (
	// near is a switchd that link 1 is tunnelled to.
	near = netip.MustParseAddr("198.51.100.2")
	// far is a switchd that no link is tunnelled to.
	far = netip.MustParseAddr("198.51.100.3")
	// gretap is a Linux GRE device that link 2 is tunnelled to. It sends no keepalives.
	gretap = netip.MustParseAddr("198.51.100.4")
)

// testPeers tracks near, far and gretap, with one keepalive a second on a clock that the test advances.
type testPeers struct {
	*peers
	t   *testing.T
	now time.Time
	// downCauses counts, by link, the causes for it to be down.
	downCauses map[int]int
	// received is how many frames have come from near.
	received uint64
}

func newTestPeers(t *testing.T) *testPeers {
	config := &Config{
		Peers: []netip.Addr{near, far},
		Tunnels: []Tunnel{
			{Out: graph.Direction{Link: 1}, Remote: near},
			{Out: graph.Direction{Link: 2}, Remote: gretap},
		},
		Tuning: Tuning{Keepalive: time.Second},
	}
	p := &testPeers{t: t, downCauses: map[int]int{}}
	markDown := func(links []int, down bool) {
		for _, link := range links {
			countCause(p.downCauses, link, down)
		}
	}
	p.peers = newPeers(config, markDown, p.now)
	return p
}

func (p *testPeers) receive(from netip.Addr, k underlay.Keepalive) {
	p.handleKeepalive(from, k, true, p.now, func() uint64 { return p.received })
}

// advance lets some seconds pass, and returns the last keepalive that was sent to far.
func (p *testPeers) advance(seconds int) (sent underlay.Keepalive) {
	for range seconds {
		p.now = p.now.Add(time.Second)
		keepalives := p.tick(p.now, map[netip.Addr]dataplane.TunnelCount{near: {Received: p.received}})
		sent = keepalives[far]
	}
	return sent
}

func (p *testPeers) expectDown(links ...int) {
	p.t.Helper()
	if got := slices.Sorted(maps.Keys(p.downCauses)); !slices.Equal(got, links) {
		p.t.Fatalf("links %v are down, not %v", got, links)
	}
}

func TestASilentMachineTakesItsLinksDownAndOthersAreTold(t *testing.T) {
	p := newTestPeers(t)
	p.advance(maxMissedAtStart - 1)
	p.receive(near, underlay.Keepalive{Down: []int{7}})
	p.advance(maxMissedKeepalives)
	p.expectDown(7)

	sent := p.advance(1)
	if !slices.Equal(sent.Down, []int{1}) || p.describe()[0].State != control.PeerSilent {
		t.Errorf("others are told %+v of %+v", sent, p.describe())
	}
	p.expectDown(1) // What near had reported no longer counts.

	p.receive(far, underlay.Keepalive{Down: []int{1, 9}})
	p.receive(near, underlay.Keepalive{})
	p.expectDown(1, 9)
	if sent := p.advance(1); len(sent.Down) > 0 {
		t.Errorf("links that another peer reported are passed on: %+v", sent)
	}

	p.receive(far, underlay.Keepalive{})
	p.expectDown()
}

func TestKeepalivesWithTheWrongKeyKeepNothingAlive(t *testing.T) {
	p := newTestPeers(t)
	for range maxMissedAtStart + 1 {
		p.handleKeepalive(near, underlay.Keepalive{Down: []int{7}}, false, p.now, nil)
		p.advance(1)
	}
	p.expectDown(1)
	if p.describe()[0].State != control.PeerWrongKey {
		t.Errorf("got %+v", p.describe())
	}
}

func TestFramesThatTheUnderlayLosesAreCountedAndFramesInFlightAreNot(t *testing.T) {
	p := newTestPeers(t)
	for i, step := range []struct{ bootID, sent, received, wantLost uint64 }{
		{1, 50, 0, 0}, // These were sent before the first keepalive came.
		{1, 150, 90, 0},
		{1, 150, 100, 0},
		{1, 250, 197, 0},
		{1, 250, 197, 3},
		{2, 0, 197, 3}, // The peer has restarted.
		{2, 10, 206, 3},
		{2, 10, 206, 4},
		{2, 10, 207, 3}, // The fourth frame was only late.
	} {
		p.received = step.received
		p.receive(near, underlay.Keepalive{BootID: step.bootID, Sent: step.sent})
		p.advance(1)
		if got := p.lostFrames()[1]; got != step.wantLost {
			t.Errorf("step %d: %d are lost, want %d", i, got, step.wantLost)
		}
	}
}
