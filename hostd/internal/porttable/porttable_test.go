package porttable

import (
	"math/bits"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/kernel"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/internal/testkit/property"
	"volur/internal/testkit/sandbox"
	"volur/service/localize"
	"volur/topo/balance"
	"volur/topo/predict"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

var healthy = predict.Healthy(hostdtest.Paper)

// newTestBuilder returns a Builder for the paper's topology, in which only h48 has no hostd.
func newTestBuilder(t *testing.T, tables kernel.Map[bpf.PortTable]) *Builder {
	numbering, err := balance.Number(hostdtest.Paper)
	if err != nil {
		t.Fatal(err)
	}
	hasHostd := func(host string) bool { return host != "h48" }
	return NewBuilder(Config{Map: tables, Numbering: numbering, HasHostd: hasHostd}, healthy)
}

// drawEndpoint draws h1's end of a connection, as client or as server. Its tuple is the key of a port table.
func drawEndpoint(t *rapid.T, dst int) ways.Endpoint {
	endpoint := ways.Endpoint{
		Tuple: hostdtest.TupleFromH1(dst, rapid.Bool().Draw(t, "ipv6"), 0),
		Role:  bpf.RoleClient,
		Host:  "h1",
		Peer:  hostdtest.Paper.Hosts[dst].Name,
	}
	serverPort := rapid.Uint16Min(1).Draw(t, "server's port")
	endpoint.Tuple.RemotePort = serverPort
	if rapid.Bool().Draw(t, "as server") {
		endpoint.Role = bpf.RoleServer
		endpoint.Tuple.LocalPort = serverPort
		endpoint.Tuple.RemotePort = 0
	}
	return endpoint
}

func TestATableHasAPortForEachPathThatIsNotSuspect(t *testing.T) {
	b := newTestBuilder(t, nil)
	b.inputs.suspects = hostdtest.SuspectSwitch("core1")
	core1 := b.inputs.suspects[0].Component

	property.Check(t, func(t *rapid.T) {
		dst := rapid.IntRange(1, hostdtest.H48).Draw(t, "dst")
		endpoint := drawEndpoint(t, dst)

		table := b.compute(endpoint.Tuple)

		want := 7 // One of the eight paths to another pod crosses core1.
		switch {
		case dst < 4 || dst == hostdtest.H48: // The peer is in the same rack, or has no hostd.
			want = 0
		case dst < 16: // The peer is in the same pod.
			want = 4
		}
		if bits.OnesCount64(table.Usable) != want {
			t.Fatalf("got %+v, want %d paths", table, want)
		}

		for number, port := range table.Ports {
			if table.Usable&(1<<number) == 0 {
				continue
			}
			path, _, _ := endpoint.Paths(healthy, bpf.Way{Port: uint32(port)})
			taken, _ := b.config.Numbering.Of(path, hostdtest.Paper.Hosts[dst].Switch)
			if taken != number || localize.IsOn(core1, endpoint.Host, endpoint.Peer, path) {
				t.Fatalf("the port of path %d takes %v", number, path)
			}
		}
	})
}

func TestQueuedTablesKeepTheirPlaceThroughMoreChanges(t *testing.T) {
	sandbox.Require(t)
	programs, err := bpf.LoadHost(bpf.HostOptions{Connections: 8, Policy: "volur"})
	if err != nil {
		t.Fatal(err)
	}
	defer programs.Close()

	const tables = 20
	for port := range uint16(tables) {
		if err := programs.PortTables.Put(bpf.Tuple{RemotePort: port}, bpf.PortTable{}); err != nil {
			t.Fatal(err)
		}
	}

	b := newTestBuilder(t, programs.PortTables)
	rebuilt := map[bpf.Tuple]bool{}
	for range tables {
		b.review(true)
		if len(b.stale) != tables {
			t.Fatalf("%d of %d tables are queued", len(b.stale), tables)
		}
		rebuilt[b.stale[0]] = true
		b.stale = b.stale[1:]
	}
	if len(rebuilt) != tables {
		t.Errorf("only %d of %d had their turn", len(rebuilt), tables)
	}
}

func TestBuildingATableAgainDoesNotKeepItAlive(t *testing.T) {
	unused := hostdtest.TupleFromH1(20, false, 0)
	requested := hostdtest.TupleFromH1(21, false, 0)
	longAgo := kernel.Monotonic() - uint64(tableLifetime+time.Second)
	tables := hostdtest.Map[bpf.PortTable]{
		unused:    {IsFilled: 1, LastUsed: longAgo},
		requested: {},
	}

	b := newTestBuilder(t, tables)
	b.build(unused)
	b.build(requested)
	b.review(false)

	if tables.Has(unused) || tables[requested].Usable == 0 {
		t.Errorf("got %+v", tables)
	}
}

func TestAPortThatIsUsedWithAFewPeersIsExpectedWithAll(t *testing.T) {
	b := newTestBuilder(t, nil)
	for peer := range peersToExpectAll {
		if len(b.stale) != 0 {
			t.Fatalf("tables are queued after only %d peers", peer)
		}
		b.queueExpected(hostdtest.TupleFromH1(20+peer, false, 0))
	}
	if len(b.stale) != len(hostdtest.Paper.Hosts) {
		t.Errorf("%d tables are queued", len(b.stale))
	}
}

func TestAnUpdateThatFindsTheBuilderBusyIsSentLater(t *testing.T) {
	b := newTestBuilder(t, nil)
	newest := hostdtest.Network(2)
	b.Notify(hostdtest.Network(1), suspects.Avoided{})
	b.Notify(newest, suspects.Avoided{}) // The channel is full.
	<-b.updates

	b.Notify(newest, suspects.Avoided{})
	if len(b.updates) != 1 || (<-b.updates).network != newest {
		t.Fatal("the newest state is never sent")
	}
	b.Notify(newest, suspects.Avoided{})
	if len(b.updates) != 0 {
		t.Error("the same state is sent twice")
	}
}
