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

const rewrittenPort = 2001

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
	f.collector = New(f.programs.Maps(), f.tracker, hostdtest.Hosts("h1"))
	f.collector.findSocketless = func(_ *hosts.Host, idle []*accounting.Connection) ([]*accounting.Connection, error) {
		f.socketChecks++
		if f.socketsAreGone {
			return idle, nil
		}
		return nil, nil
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
