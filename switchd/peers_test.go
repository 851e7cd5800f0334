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

var near, far, gretap = netip.MustParseAddr("198.51.100.2"), netip.MustParseAddr("198.51.100.3"), netip.MustParseAddr("198.51.100.4")

// A watch has link 1 tunnelled to near, none to far, and link 2 to a gretap that sends no keepalives.
type watch struct {
	*peers
	t        *testing.T
	now      time.Time
	held     map[int]int
	received uint64
}

func newWatch(t *testing.T) *watch {
	w := &watch{t: t, held: map[int]int{}}
	config := &Config{Peers: []netip.Addr{near, far}, Tunnels: []Tunnel{{Out: graph.Direction{Link: 1}, Remote: near}, {Out: graph.Direction{Link: 2}, Remote: gretap}}}
	config.Keepalive = time.Second
	w.peers = newPeers(config, func(links []int, down bool) {
		for _, link := range links {
			w.held[link] += map[bool]int{true: 1, false: -1}[down]
			if w.held[link] == 0 {
				delete(w.held, link)
			}
		}
	}, w.now)
	return w
}

func (w *watch) say(from netip.Addr, k underlay.Keepalive) {
	w.hear(from, k, true, w.now, func() uint64 { return w.received })
}

func (w *watch) pass(seconds int) (told underlay.Keepalive) {
	for range seconds {
		w.now = w.now.Add(time.Second)
		told = w.tick(w.now, map[netip.Addr]dataplane.TunnelCount{near: {Received: w.received}})[far]
	}
	return told
}

func (w *watch) expectDown(links ...int) {
	w.t.Helper()
	if got := slices.Sorted(maps.Keys(w.held)); !slices.Equal(got, links) {
		w.t.Fatalf("links %v are down, not %v", got, links)
	}
}

func TestASilentMachineTakesItsLinksDownAndOthersAreTold(t *testing.T) {
	w := newWatch(t)
	w.pass(graceKeepalives - 1)
	w.say(near, underlay.Keepalive{Down: []int{7}})
	w.pass(missedKeepalives)
	w.expectDown(7)
	if told := w.pass(1); !slices.Equal(told.Down, []int{1}) || w.describe()[0].State != control.PeerSilent {
		t.Errorf("others are told %+v of %+v", told, w.describe())
	}
	w.expectDown(1) // what it had said no longer counts
	w.say(far, underlay.Keepalive{Down: []int{1, 9}})
	w.say(near, underlay.Keepalive{})
	w.expectDown(1, 9)
	if told := w.pass(1); len(told.Down) > 0 {
		t.Errorf("hearsay is passed on: %+v", told)
	}
	w.say(far, underlay.Keepalive{})
	w.expectDown()
}

func TestKeepalivesWithAnotherKeyKeepNothingAlive(t *testing.T) {
	w := newWatch(t)
	for range graceKeepalives + 1 {
		w.hear(near, underlay.Keepalive{Down: []int{7}}, false, w.now, nil)
		w.pass(1)
	}
	w.expectDown(1)
	if w.describe()[0].State != control.PeerWrongKey {
		t.Errorf("got %+v", w.describe())
	}
}

func TestFramesThatTheUnderlayLosesAreCountedAndThoseOnTheirWayAreNot(t *testing.T) {
	w := newWatch(t)
	for i, step := range []struct{ boot, sent, received, lost uint64 }{
		{1, 50, 0, 0}, {1, 150, 90, 0}, {1, 150, 100, 0}, {1, 250, 197, 0}, {1, 250, 197, 3}, {2, 0, 197, 3}, {2, 10, 206, 3}, {2, 10, 206, 4}, {2, 10, 207, 3},
	} {
		w.received = step.received
		w.say(near, underlay.Keepalive{Boot: step.boot, Sent: step.sent})
		w.pass(1)
		if w.lost()[1] != step.lost {
			t.Errorf("step %d: %d are lost", i, w.lost()[1])
		}
	}
}
