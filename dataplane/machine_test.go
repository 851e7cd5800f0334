package dataplane_test

import (
	"maps"
	"testing"
	"time"

	"volur/topo/graph"
)

func TestDropsByTheMachineHaveTheirOwnReasons(t *testing.T) {
	expect := func(r *rig, want map[string]int) {
		t.Helper()
		if !maps.Equal(r.drops(), want) {
			t.Errorf("got %v, want %v", r.drops(), want)
		}
	}
	r := newRig(t, chain(t, ""))
	frame := r.udp(a, c, 64).Bytes()
	for range 5000 {
		r.hosts[a].Deliver(0, frame)
	}
	r.pass(0)
	expect(r, map[string]int{"rx_ring_full": 5000 - len(r.hosts[c].Take())})

	r = newRig(t, chain(t, ""))
	r.hosts[c].Refusing = true
	r.send(a, 7, frame)
	expect(r, map[string]int{"tx_refused": 7})

	r = newRig(t, chain(t, ""))
	r.hosts[c].Stuck = true
	r.send(a, 200, frame)
	r.checkAccounts()
	r.send(a, 800, frame)
	r.hosts[c].Stuck = false
	r.pass(0)
	drops := r.drops()
	if sent := len(r.hosts[c].Take()); sent < 200 || sent+drops["tx_ring_full"]+drops["no_buffer"] != 1000 {
		t.Errorf("%d were sent once the device woke; drops are %v", sent, drops)
	}
}

func TestALongLinkSpillsOverAndThenRunsOutOfBuffers(t *testing.T) {
	r := newRig(t, chain(t, "delay: 1s"))
	r.send(a, 150_000, r.udp(a, c, 64).Bytes())
	r.checkAccounts()
	r.pass(time.Second)
	arrived := len(r.hosts[c].Take())
	if arrived < 131_072 || !maps.Equal(r.drops(), map[string]int{"no_buffer": 150_000 - arrived}) {
		t.Errorf("%d arrived; drops are %v", arrived, r.drops())
	}
}

func TestTheAccountsBalanceAcrossAReset(t *testing.T) {
	r := newRig(t, chain(t, "delay: 1ms"))
	r.send(a, 5, r.udp(a, c, 64).Bytes())
	if _, err := r.Stats(true); err != nil {
		t.Fatal(err)
	}
	r.pass(time.Second)
	if stats := r.stats(); stats.Carried != 5 || stats.Received != 0 || stats.Sent != 5 {
		t.Errorf("got %+v", stats.Counters)
	}
}

func TestASlowCaptureMissesFramesAndHoldsNothingUp(t *testing.T) {
	r := newRig(t, chain(t, ""))
	capture := r.Capture([]graph.Direction{middle}, 9000)
	r.send(a, 3000, r.udp(a, c, 9000).Bytes())
	if seen, missed := capture.Read(); missed == 0 || len(seen)+int(missed) != 3000 || len(r.hosts[c].Take()) != 3000 {
		t.Errorf("%d seen and %d missed", len(seen), missed)
	}
}
