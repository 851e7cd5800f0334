package accounting

import (
	"slices"
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

var (
	healthy = predict.Healthy(hostdtest.Paper)

	// firstWay has the test connection's own port, and backupWay a rewritten one.
	firstWay  = bpf.Way{Port: 40000}
	backupWay = bpf.Way{Port: 2001}
)

func second(n int64) time.Time { return time.Unix(n, 0) }

// A scriptedHistory has only its first version in force before second 10. From then on, any of them may be.
type scriptedHistory struct {
	networks []*predict.Network
	settled  time.Time
}

func (h *scriptedHistory) Settled() time.Time { return h.settled }

func (h *scriptedHistory) Between(_, to time.Time) []*predict.Network {
	if to.Before(second(10)) {
		return h.networks[:1]
	}
	return h.networks
}

// newHealthyAttributor returns an attributor for a network that never changes, and whose history is settled.
func newHealthyAttributor() *attributor {
	return newAttributor(&scriptedHistory{networks: []*predict.Network{healthy}, settled: second(1000)})
}

func newTestConnection() *Connection {
	tuple := hostdtest.TupleFromH1(hostdtest.H48, false, uint16(firstWay.Port))
	return &Connection{Endpoint: ways.Endpoint{Tuple: tuple, Role: bpf.RoleClient, Host: "h1", Peer: "h48"}}
}

func TestCountsGoToThePathThatCarriedOrLostThem(t *testing.T) {
	c := newTestConnection()
	backupPath, _, _ := c.Endpoint.Paths(healthy, backupWay)
	broken := hostdtest.Network(2, hostdtest.Link(backupPath[0].Switch, backupPath[1].Switch))
	history := &scriptedHistory{networks: []*predict.Network{healthy, broken}}
	a := newAttributor(history)

	observe := func(to int64, leg bpf.Leg) { a.observe(c, leg, second(to-1), second(to)) }
	observe(8, bpf.Leg{Serial: 1, Way: firstWay, Segments: 50, Sent: 40, Resent: 1})
	observe(9, bpf.Leg{Serial: 1, Way: firstWay, Segments: 70, Sent: 60, Resent: 2})
	observe(9, bpf.Leg{Serial: 1, Way: firstWay, Segments: 60, Sent: 50, Resent: 2}) // An older reading.
	observe(9, bpf.Leg{Serial: 2, Way: backupWay, Segments: 30, Sent: 30, ResentFromEarlier: 20})
	observe(10, bpf.Leg{Serial: 2, Way: backupWay, Segments: 130, Sent: 130, ResentFromEarlier: 20, Resent: 5})

	onPathsOf := func(network *predict.Network, way bpf.Way, share control.PathShare) control.PathShare {
		path, reverse, _ := c.Endpoint.Paths(network, way)
		share.Path = path.String()
		share.ReversePath = reverse.String()
		return share
	}
	want := []control.PathShare{
		onPathsOf(healthy, firstWay, control.PathShare{Sent: 60, Retransmitted: 22}),
		onPathsOf(healthy, backupWay, control.PathShare{Sent: 80, Retransmitted: 2.5, InDoubt: 50}),
		onPathsOf(broken, backupWay, control.PathShare{Sent: 50, Retransmitted: 2.5, InDoubt: 50}),
	}

	for _, step := range []struct {
		settled, now int64
		wantReported float64
	}{
		{settled: 0, now: 11, wantReported: 0},
		{settled: 10, now: 11, wantReported: 90},
		{settled: 10, now: 16, wantReported: 100}, // No checkpoint has come, but the rest is overdue.
	} {
		history.settled = second(step.settled)
		a.settle(second(step.now).Add(-maxSettleDelay))

		reported := 0.0
		for _, count := range a.takeReport(second(step.now)) {
			reported += count.GetSent()
		}
		if reported != step.wantReported {
			t.Errorf("at %+v: %v packets are reported", step, reported)
		}
		if got := a.sharesOf([]*Connection{c})[c]; !slices.Equal(got, want) {
			t.Errorf("at %+v: got %+v, want %+v", step, got, want)
		}
		if c.sent != 190 || c.retransmitted != 27 {
			t.Errorf("at %+v: the totals are %d sent and %d retransmitted", step, c.sent, c.retransmitted)
		}
	}
}

func TestANewHostdGoesOnCountingAVeryLongConnection(t *testing.T) {
	const long = 3 << 30
	a := newHealthyAttributor()
	c := newTestConnection()
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: long, Sent: long}, time.Time{}, second(1))
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: long + 7, Sent: long + 7}, second(1), second(2))

	if counts := a.takeReport(second(3)); len(counts) != 1 || counts[0].GetSent() != 7 {
		t.Errorf("got %v", counts)
	}
}

func TestLossesFromEarlyInAnOutageOfTheServiceAreNotReportedAsNew(t *testing.T) {
	a := newHealthyAttributor()
	c := newTestConnection()
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: 100, Sent: 100, Resent: 50}, second(1), second(2))
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: 200, Sent: 200, Resent: 50}, second(300), second(301))

	counts := a.takeReport(second(302))
	if len(counts) != 1 || counts[0].GetSent() != 100 || counts[0].GetRetransmitted() != 0 {
		t.Errorf("got %v", counts)
	}
}

func TestTheFamiliesAreReportedApart(t *testing.T) {
	const rackMate = 1 // Both families have the same path to it.
	a := newHealthyAttributor()
	sent := map[bool]uint32{false: 100, true: 7}
	for ipv6, packets := range sent {
		c := newTestConnection()
		c.Endpoint.Tuple = hostdtest.TupleFromH1(rackMate, ipv6, uint16(firstWay.Port))
		c.Endpoint.Peer = "h2"
		a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: packets, Sent: packets}, second(1), second(2))
	}

	counts := a.takeReport(second(3))
	if len(counts) != len(sent) {
		t.Fatalf("got %v", counts)
	}
	for _, count := range counts {
		if count.GetSent() != float64(sent[count.GetIpv6()]) {
			t.Errorf("got %v", count)
		}
	}
}

func TestEachLegHasThePathOfItsWay(t *testing.T) {
	a := newHealthyAttributor()
	c := newTestConnection()
	used := []bpf.Way{firstWay, backupWay}
	for i, way := range used {
		a.observe(c, bpf.Leg{Serial: uint32(i + 1), Way: way, Segments: 5}, second(1), second(2))
	}

	legs := c.describeLegs(healthy)
	for i, way := range used {
		if path, _, _ := c.Endpoint.Paths(healthy, way); legs[i].Path != path.String() {
			t.Errorf("leg %d of %+v is not on %v", i, legs, path)
		}
	}
}

func TestTheLatestRetransmissionsAreClassifiedFirst(t *testing.T) {
	a := newHealthyAttributor()
	c := newTestConnection()
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: 40, Sent: 40, Resent: 5}, second(1), second(2))
	a.observe(c, bpf.Leg{Serial: 2, Way: backupWay, Segments: 9, Sent: 9, Resent: 1}, second(2), second(3))
	a.classifyRetransmissions(c, &bpf.Flow{SpuriousResent: 3, CongestionResent: 1})
	a.classifyRetransmissions(c, &bpf.Flow{SpuriousResent: 3, CongestionResent: 1}) // The same reading adds nothing.

	type result struct {
		spurious, explained float64
		age                 time.Duration
	}
	bySent := map[float64]result{}
	for _, count := range a.takeReport(second(9)) {
		bySent[count.GetSent()] = result{count.GetNeedless(), count.GetExcused(), time.Duration(count.GetAgeNs())}
	}

	wantFirst := result{spurious: 2, explained: 0, age: 7 * time.Second}
	wantBackup := result{spurious: 1, explained: 1, age: 6 * time.Second}
	if bySent[40] != wantFirst || bySent[9] != wantBackup {
		t.Errorf("got %+v", bySent)
	}
}

func TestAWayThatOnlyCarriedATailLossProbeIsNotBlamed(t *testing.T) {
	a := newHealthyAttributor()
	c := newTestConnection()
	observe := func(leg bpf.Leg) { a.observe(c, leg, second(1), second(2)) }
	observe(bpf.Leg{Serial: 1, Way: firstWay, Segments: 40, Sent: 40})
	observe(bpf.Leg{Serial: 2, Way: backupWay, Segments: 1, Sent: 1, ResentFromEarlier: 1})
	observe(bpf.Leg{Serial: 3, Way: firstWay, Segments: 5, Sent: 5, ResentFromEarlier: 5})

	blamesBackup := func(s sample) bool { return s.retransmitted > 0 && s.way == backupWay }
	if slices.ContainsFunc(a.pending, blamesBackup) || c.retransmitted != 6 {
		t.Errorf("got %+v", a.pending)
	}
}

func TestNoLinkIsBlamedForWhatAHostWithoutItsProgramsRefused(t *testing.T) {
	a := newHealthyAttributor()
	c := newTestConnection()
	a.lackedPrograms = func(host string, since time.Time) bool {
		return host == c.Endpoint.Peer && since.Before(second(2))
	}
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: 40, Sent: 40, Resent: 5}, second(2), second(3))
	a.observe(c, bpf.Leg{Serial: 1, Way: firstWay, Segments: 80, Sent: 80, Resent: 7}, second(6), second(7))

	var retransmitted, explained float64
	for _, count := range a.takeReport(second(9)) {
		retransmitted += count.GetRetransmitted()
		explained += count.GetExcused()
	}
	if retransmitted != 7 || explained != 5 {
		t.Errorf("%v of %v retransmissions are explained", explained, retransmitted)
	}
}
