package hostd

import (
	"slices"
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/topo/forward"
	"volur/topo/predict"
	"volur/topo/routing"
)

// scriptedVersions has a second version in doubt from the tenth second on.
type scriptedVersions struct {
	networks []*predict.Network
	settled  time.Time
}

func second(n int64) time.Time { return time.Unix(n, 0) }

func (v *scriptedVersions) Settled() time.Time { return v.settled }

func (v *scriptedVersions) Between(_, to time.Time) []*predict.Network {
	if to.Before(second(10)) {
		return v.networks[:1]
	}
	return v.networks
}

func TestCountsGoToThePathThatCarriedOrLostThem(t *testing.T) {
	c := connectionFromH1(47, false, 40000)
	healthy := predict.Healthy(paper)
	first, next := bpf.Way{Port: 40000}, bpf.Way{Port: 2001}
	there, back, _ := c.paths(healthy, next)
	broken, _ := paper.Between(there[0].Switch, there[1].Switch)
	router := routing.New(paper).Without(map[int]bool{broken[0].Link: true})
	snapshot := &forward.Snapshot{Version: 2}
	for sw := range paper.Switches {
		snapshot.Switches = append(snapshot.Switches, router.State(sw))
	}
	versions := &scriptedVersions{networks: []*predict.Network{healthy, predict.At(paper, snapshot)}}
	l := newLedger(versions)

	l.observe(c, bpf.Leg{Serial: 1, Way: first, Segments: 50, Sent: 40, Resent: 1}, second(7), second(8))
	l.observe(c, bpf.Leg{Serial: 1, Way: first, Segments: 70, Sent: 60, Resent: 2}, second(8), second(9))
	l.observe(c, bpf.Leg{Serial: 1, Way: first, Segments: 60, Sent: 50, Resent: 2}, second(8), second(9)) // read before the leg ended
	l.observe(c, bpf.Leg{Serial: 2, Way: next, Segments: 30, Sent: 30, Inherited: 20}, second(8), second(9))
	l.observe(c, bpf.Leg{Serial: 2, Way: next, Segments: 130, Sent: 130, Inherited: 20, Resent: 5}, second(9), second(10))

	firstThere, firstBack, _ := c.paths(healthy, first)
	newThere, newBack, _ := c.paths(versions.networks[1], next)
	want := []control.PathShare{
		{Path: firstThere.String(), ReversePath: firstBack.String(), Sent: 60, Retransmitted: 22},
		{Path: there.String(), ReversePath: back.String(), Sent: 80, Retransmitted: 2.5, InDoubt: 50},
		{Path: newThere.String(), ReversePath: newBack.String(), Sent: 50, Retransmitted: 2.5, InDoubt: 50},
	}
	for _, step := range []struct {
		settled, now int64
		reported     float64
	}{{0, 11, 0}, {10, 11, 90}, {10, 16, 100}} {
		versions.settled = second(step.settled)
		l.settle(second(step.now).Add(-longestWait))
		for _, count := range l.takeReport(second(step.now)) {
			step.reported -= count.GetSent()
		}
		if got := l.sharesOf([]*connection{c})[c]; !slices.Equal(got, want) || step.reported != 0 || c.sent != 190 || c.retransmitted != 27 {
			t.Errorf("at %+v: got %+v, want %+v", step, got, want)
		}
	}
}

func healthyLedger() (ledger, *connection, bpf.Way) {
	return newLedger(&scriptedVersions{networks: []*predict.Network{predict.Healthy(paper)}, settled: second(1000)}), connectionFromH1(47, false, 40000), bpf.Way{Port: 40000}
}

func TestANewHostdGoesOnCountingAVeryLongConnection(t *testing.T) {
	l, c, way := healthyLedger()
	l.observe(c, bpf.Leg{Serial: 1, Way: way, Segments: 3 << 30, Sent: 3 << 30}, time.Time{}, second(1))
	l.observe(c, bpf.Leg{Serial: 1, Way: way, Segments: 3<<30 + 7, Sent: 3<<30 + 7}, second(1), second(2))
	if report := l.takeReport(second(3)); len(report) != 1 || report[0].GetSent() != 7 {
		t.Errorf("got %v", report)
	}
}

func TestLossesFromEarlyInAnOutageOfTheServiceAreNotReportedAsNew(t *testing.T) {
	l, c, way := healthyLedger()
	l.observe(c, bpf.Leg{Serial: 1, Way: way, Segments: 100, Sent: 100, Resent: 50}, second(1), second(2))
	l.observe(c, bpf.Leg{Serial: 1, Way: way, Segments: 200, Sent: 200, Resent: 50}, second(300), second(301))
	if report := l.takeReport(second(302)); len(report) != 1 || report[0].GetSent() != 100 || report[0].GetRetransmitted() != 0 {
		t.Errorf("got %v", report)
	}
}

func TestEachLegHasThePathOfItsWay(t *testing.T) {
	l, c, way := healthyLedger()
	network := predict.Healthy(paper)
	ways := []bpf.Way{way, {Port: 2001}}
	for i, way := range ways {
		l.observe(c, bpf.Leg{Serial: uint32(i + 1), Way: way, Segments: 5}, second(1), second(2))
	}
	for i, way := range ways {
		if there, _, _ := c.paths(network, way); c.describeLegs(network)[i].Path != there.String() {
			t.Errorf("leg %d of %+v is not by %v", i, c.describeLegs(network), there)
		}
	}
}

func TestClosedConnectionsAreForgottenByAgeButForTheLatest(t *testing.T) {
	l, _, _ := healthyLedger()
	for i := range 5000 {
		l.close(new(connection), second(int64(i/20)))
	}
	if kept := len(l.closed); kept != 20*121 {
		t.Errorf("%d are kept of two minutes at 20 a second", kept)
	}
	l.close(new(connection), second(1e6))
	if len(l.closed) != fewestClosed {
		t.Errorf("%d are kept after a long pause", len(l.closed))
	}
}
