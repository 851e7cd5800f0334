package gc

import (
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/ways"
	"volur/topo/graph"
)

const (
	rewrittenPort = 2001
	capacity      = 8
)

var (
	network = hostdtest.Network(1)
	tuple   = hostdtest.TupleFromH1(hostdtest.H48, false, 40000)
	onWire  = tuple.WithClientPort(bpf.RoleClient, rewrittenPort)
	alias   = bpf.Alias{LocalPort: tuple.LocalPort, RemotePort: tuple.RemotePort}
)

// A fixture is a Collector of programs in memory, with a clock that the test advances.
type fixture struct {
	programs  *hostdtest.Programs
	tracker   *accounting.Tracker
	collector *Collector
	elapsed   time.Duration

	socketsAreGone bool
	socketChecks   int
}

func newFixture() *fixture {
	f := &fixture{programs: hostdtest.NewPrograms()}
	f.tracker = accounting.NewTracker(accounting.Config{
		Programs:        f.programs,
		Maps:            f.programs.Maps(),
		History:         hostdtest.History{Network: network},
		OnNewConnection: func(*graph.Topology, *ways.Endpoint, time.Time) {},
	})
	f.collector = New(f.programs.Maps(), capacity, f.tracker, hostdtest.Hosts("h1"))
	f.collector.findSockets = func(_ *hosts.Host, idle []*accounting.Connection, visit socketVisitor) error {
		f.socketChecks++
		for _, c := range idle {
			visit(c, !f.socketsAreGone)
		}
		return nil
	}
	return f
}

// addMovedConnection adds the flow, the way set and the alias of a connection that has a rewritten port.
func (f *fixture) addMovedConnection() {
	f.programs.Connect(tuple)
	isn := f.programs.Flows[tuple].Isn
	f.programs.WaySets[tuple] = bpf.WaySet{Isn: isn, Count: 1, Ways: [4]bpf.Way{{Port: rewrittenPort}}}
	f.programs.Aliases[onWire] = alias
	f.tracker.Poll(network)
}

func (f *fixture) collectAfter(wait time.Duration) {
	f.elapsed += wait
	now := kernel.Now()
	now.Time = now.Time.Add(f.elapsed)
	now.Monotonic += uint64(f.elapsed)
	f.collector.Collect(now)
}

func (f *fixture) entries() int {
	return len(f.programs.Flows) + len(f.programs.WaySets) + len(f.programs.Aliases)
}

func TestAnIdleConnectionIsKeptForAsLongAsItHasASocket(t *testing.T) {
	f := newFixture()
	f.addMovedConnection()
	for range 5 {
		f.collectAfter(gracePeriod)
	}
	if f.entries() != 3 || f.socketChecks != 1 {
		t.Fatalf("%d entries are left, after %d checks of the socket", f.entries(), f.socketChecks)
	}

	f.socketsAreGone = true
	f.collectAfter(socketCheckInterval)
	if f.tracker.OpenCount() != 0 || f.entries() != 1 || !f.programs.Aliases.Has(onWire) {
		t.Fatalf("only the alias should be left, for late packets: got %+v", f.programs)
	}

	f.collectAfter(gracePeriod)
	if f.entries() != 0 {
		t.Errorf("got %+v", f.programs)
	}
}

func TestAMissingSocketEndsAConnectionOnlyWithOtherEvidence(t *testing.T) {
	const resetReceived = 16
	for name, c := range map[string]struct {
		change func(*bpf.Flow)
		// lifetime is after how long it is freed, or 0 for never.
		lifetime time.Duration
	}{
		"behind NAT":     {func(f *bpf.Flow) { f.PeerHasAcked = 1 }, 0},
		"never answered": {func(*bpf.Flow) {}, gracePeriod},
		"firewalled":     {func(f *bpf.Flow) { f.Leg = bpf.Leg{} }, orphanLifetime},
		"reset": {func(f *bpf.Flow) {
			f.PeerHasAcked = 1
			f.Closing = resetReceived
		}, gracePeriod},
	} {
		f := newFixture()
		f.socketsAreGone = true
		f.addMovedConnection()
		f.programs.UpdateFlow(tuple, c.change)
		f.programs.UpdateFlow(tuple, func(flow *bpf.Flow) { flow.Active = flow.Opened })
		f.tracker.Poll(network)

		for _, wait := range []time.Duration{gracePeriod, orphanLifetime, 100 * time.Hour} {
			f.collectAfter(wait)
			wantsIt := c.lifetime == 0 || f.elapsed < c.lifetime
			if f.programs.Flows.Has(tuple) != wantsIt || f.programs.WaySets.Has(tuple) != wantsIt {
				t.Errorf("%s, after %v: got %+v", name, f.elapsed, f.programs)
			}
		}
	}
}

func TestANearlyFullMapLosesTheLongestIdleWithoutASocketButNoneThatIsPlaced(t *testing.T) {
	f := newFixture()
	f.socketsAreGone = true
	tupleOf := func(i uint16) bpf.Tuple { return tuple.WithClientPort(bpf.RoleClient, 40000+i) }
	for i := range uint16(capacity) {
		f.programs.Connect(tupleOf(i))
		f.programs.UpdateFlow(tupleOf(i), func(flow *bpf.Flow) {
			flow.PeerHasAcked = 1
			flow.Active = uint64(i)
		})
	}
	f.programs.UpdateFlow(tupleOf(0), func(flow *bpf.Flow) { flow.BasePort = rewrittenPort })
	f.tracker.Poll(network)

	f.collectAfter(gracePeriod)
	for i := range uint16(capacity) {
		if isKept := f.programs.Flows.Has(tupleOf(i)); isKept == (i == 1 || i == 2) {
			t.Errorf("connection %d is kept: %t", i, isKept)
		}
	}
}

func TestAConnectionThatHasHadPacketsSinceThePollIsKept(t *testing.T) {
	f := newFixture()
	f.addMovedConnection()
	f.socketsAreGone = true
	f.programs.UpdateFlow(tuple, func(flow *bpf.Flow) { flow.Active++ })

	f.collectAfter(gracePeriod)
	if f.entries() != 3 || f.tracker.OpenCount() != 1 {
		t.Errorf("got %+v", f.programs)
	}
}

func TestKeepAliasStartsTheGracePeriodAgain(t *testing.T) {
	f := newFixture()
	f.programs.Aliases[onWire] = alias
	f.collectAfter(0)

	f.collector.KeepAlias(onWire)
	f.collectAfter(gracePeriod)
	if f.entries() != 1 {
		t.Fatal("the alias is deleted though an agreement wants it")
	}

	f.collectAfter(gracePeriod)
	if f.entries() != 0 {
		t.Error("the alias is never deleted")
	}
}

func TestAWaySetWithoutAFlowIsKeptWhileItsSYNMayCome(t *testing.T) {
	f := newFixture()
	f.collectAfter(0) // It finds nothing, and so has no reason to look again.
	f.programs.WaySets[tuple] = bpf.WaySet{Isn: 7}
	f.collector.ExpectGarbage()

	f.collectAfter(gracePeriod)
	f.collectAfter(orphanLifetime / 2)
	if f.entries() != 1 {
		t.Fatal("the way set is deleted too early")
	}

	f.collectAfter(orphanLifetime / 2)
	if f.entries() != 0 {
		t.Error("the way set is never deleted")
	}
}
