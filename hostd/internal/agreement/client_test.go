package agreement

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/gc"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/service/protocol"
	"volur/topo/graph"
	"volur/topo/predict"
)

var (
	clientTuple = hostdtest.TupleFromH1(hostdtest.H48, false, 40000)
	serverTuple = hostdtest.Reverse(clientTuple)
)

// A fixture is a hostd with programs in memory. It serves both h1 and h48, and h1 has connected to h48.
type fixture struct {
	lock     sync.Mutex
	programs *hostdtest.Programs
	network  *predict.Network
	tracker  *accounting.Tracker
	client   *Client
	conn     *accounting.Connection

	peerHasHostd bool
	isBalancing  bool
	missing      map[string]error
	// beforeDelivery sees each proposal on its way to the server. If it returns an error, the proposal is lost.
	beforeDelivery func(*protocol.Proposal) error
	proposals      int
}

func newFixture() *fixture {
	f := &fixture{
		programs:       hostdtest.NewPrograms(),
		network:        hostdtest.Network(1),
		peerHasHostd:   true,
		beforeDelivery: func(*protocol.Proposal) error { return nil },
	}
	f.tracker = accounting.NewTracker(accounting.Config{
		Programs:        f.programs,
		Maps:            f.programs.Maps(),
		History:         hostdtest.History{Network: f.network},
		OnNewConnection: func(*graph.Topology, *ways.Endpoint, time.Time) {},
	})

	served := hostdtest.Hosts("h1", "h48")
	local := Local{
		Lock:      &f.lock,
		Maps:      f.programs.Maps(),
		Collector: gc.New(f.programs.Maps(), 100, f.tracker, served),
		Hosts:     served,
		Missing:   func(host string) error { return f.missing[host] },
		Network:   func() *predict.Network { return f.network },
	}
	transport := NewTransport(NewServer(local), nil, nil)
	f.client = NewClient(local, ClientConfig{
		Connections: f.tracker,
		Send: func(ctx context.Context, host string, proposal *protocol.Proposal) error {
			f.proposals++
			if err := f.beforeDelivery(proposal); err != nil {
				return err
			}
			return transport.Send(ctx, host, proposal)
		},
		Avoided:    func() suspects.Avoided { return suspects.Avoided{} },
		Reroutes:   func() bool { return true },
		HasHostd:   func(string) bool { return f.peerHasHostd },
		BalancesTo: func(string) bool { return f.isBalancing },
	})

	f.programs.Connect(clientTuple)
	f.tracker.Poll(f.network)
	f.conn = slices.Collect(f.tracker.Open())[0]
	return f
}

// refresh does what the poll loop does, and waits for the agreements that this starts.
func (f *fixture) refresh(t *testing.T) {
	f.lock.Lock()
	f.tracker.Poll(f.network)
	f.client.RefreshBackups(t.Context(), f.network)
	f.lock.Unlock()
	f.client.Wait()
}

func TestTheClientAcceptsNewPortsFirstAndUsesThemLast(t *testing.T) {
	f := newFixture()
	f.beforeDelivery = func(proposal *protocol.Proposal) error {
		for _, backup := range proposal.GetWays()[1:] {
			if !f.programs.Aliases.Has(clientTuple.WithClientPort(bpf.RoleClient, uint16(backup.GetPort()))) {
				t.Errorf("the client proposes port %d before it accepts it", backup.GetPort())
			}
		}
		if f.programs.WaySets[clientTuple].Count != 0 {
			t.Error("the client uses the ways before the server has accepted them")
		}
		return nil
	}
	f.refresh(t)

	atClient := f.programs.WaySets[clientTuple]
	atServer := f.programs.WaySets[serverTuple]
	if int(atClient.Count) != 1+ways.MaxBackups || atClient != atServer {
		t.Errorf("the client has %+v, and the server %+v", atClient, atServer)
	}
	if aliases := len(f.programs.Aliases); aliases != 2*ways.MaxBackups {
		t.Errorf("the two ends have %d aliases", aliases)
	}
}

func TestAfterALostProposalTheClientKeepsItsPortsUnusedAndWaits(t *testing.T) {
	f := newFixture()
	f.beforeDelivery = func(*protocol.Proposal) error { return errors.New("lost") }
	f.refresh(t)
	f.refresh(t)

	if set := f.programs.WaySets[clientTuple]; set.Count != 0 || set.KeptPorts[ways.MaxBackups] == 0 {
		t.Errorf("got %+v", set)
	}
	if f.proposals != 1 || f.client.Failures() != 1 {
		t.Errorf("%d proposals were sent, and %d failures counted", f.proposals, f.client.Failures())
	}
}

func TestBackupPathsAreRenewedOnlyWhenUsedOrStale(t *testing.T) {
	f := newFixture()
	expectProposals := func(when string, want int) {
		t.Helper()
		f.client.ClearHoldDowns()
		f.refresh(t)
		if f.proposals != want {
			t.Fatalf("%s: %d proposals so far, want %d", when, f.proposals, want)
		}
	}

	expectProposals("at first", 1)
	expectProposals("with no change", 1)

	f.network = hostdtest.Network(2)
	expectProposals("in a new version", 2)

	f.programs.UpdateFlow(clientTuple, func(flow *bpf.Flow) {
		flow.WaySetSerial = f.programs.WaySets[clientTuple].Serial
		flow.WayIndex = 1
	})
	backup := f.programs.WaySets[clientTuple].Ways[1]
	expectProposals("after a stall", 3)
	if first := f.programs.WaySets[clientTuple].Ways[0]; first != backup {
		t.Errorf("the connection is taken from its backup path %+v to %+v", backup, first)
	}
}

func TestNothingIsAgreedWhileEitherEndLacksItsPrograms(t *testing.T) {
	errMissing := errors.New("missing")
	for _, host := range []string{"h1", "h48"} {
		f := newFixture()
		f.missing = map[string]error{host: errMissing}
		f.refresh(t)
		err := f.client.Move(t.Context(), f.conn, predict.Goal{})
		if !errors.Is(err, errMissing) || len(f.programs.WaySets)+len(f.programs.Aliases) != 0 {
			t.Errorf("%s: got %v and %+v", host, err, f.programs)
		}
	}
}

func TestNothingIsAgreedIfTheServersSocketHasThePortOfAPlacementThatWasGivenUp(t *testing.T) {
	f := newFixture()
	f.programs.Aliases[serverTuple] = bpf.Alias{LocalPort: serverTuple.LocalPort, RemotePort: 3000}
	err := f.client.Move(t.Context(), f.conn, predict.Goal{})
	if err == nil || f.programs.WaySets[clientTuple].Count+f.programs.WaySets[serverTuple].Count != 0 {
		t.Errorf("got %v and %+v", err, f.programs.WaySets)
	}
}

func TestEachFallbackHoldsAConnectionOnItsPlainWayForLonger(t *testing.T) {
	f := newFixture()
	f.refresh(t)
	for _, want := range []time.Duration{holdDown, 2 * holdDown, 4 * holdDown} {
		f.programs.UpdateFlow(clientTuple, func(flow *bpf.Flow) {
			flow.WaySetSerial = f.programs.WaySets[clientTuple].Serial
			flow.WayIndex = bpf.PlainWay
		})
		f.client.ClearHoldDowns()
		proposals := f.proposals
		f.refresh(t)
		if got := f.client.states[f.conn].fallbackHoldDown; got != want || f.proposals != proposals {
			t.Fatalf("it is held for %v, want %v; %d new proposals", got, want, f.proposals-proposals)
		}

		f.client.ClearHoldDowns()
		f.refresh(t)
		set := f.programs.WaySets[clientTuple]
		if f.proposals != proposals+1 || set.Ways[0].Port != uint32(clientTuple.LocalPort) {
			t.Fatalf("got %+v, after %d new proposals", set, f.proposals-proposals)
		}
	}
}

func TestSomeConnectionsGetNoBackupPathsAndThatIsNoFailure(t *testing.T) {
	for name, arrange := range map[string]func(*fixture){
		"a peer without hostd":  func(f *fixture) { f.peerHasHostd = false },
		"a balanced connection": func(f *fixture) { f.isBalancing = true },
	} {
		f := newFixture()
		arrange(f)
		f.refresh(t)
		if len(f.programs.WaySets) != 0 || f.client.Failures() != 0 {
			t.Errorf("%s: got %+v, and %d failures", name, f.programs.WaySets, f.client.Failures())
		}
	}
}

func TestAConnectionMovedWithReroutingOffGetsBackupPathsOnceItIsOn(t *testing.T) {
	f := newFixture()
	isOn := false
	f.client.config.Reroutes = func() bool { return isOn }
	if err := f.client.Move(t.Context(), f.conn, predict.Goal{Via: []string{"core3"}}); err != nil {
		t.Fatal(err)
	}
	moved := f.programs.WaySets[clientTuple]

	isOn = true
	f.client.ClearHoldDowns()
	f.refresh(t)
	set := f.programs.WaySets[clientTuple]
	if moved.Count != 1 || int(set.Count) != 1+ways.MaxBackups || set.Ways[0] != moved.Ways[0] {
		t.Errorf("it was moved to %+v, and now has %+v", moved, set)
	}
}

func TestAMoveTriesAnotherPortIfTheServerHasOneTaken(t *testing.T) {
	f := newFixture()
	var takenPort uint32
	f.beforeDelivery = func(proposal *protocol.Proposal) error {
		if takenPort == 0 {
			takenPort = proposal.GetWays()[0].GetPort()
			taken := serverTuple.WithClientPort(bpf.RoleServer, uint16(takenPort))
			f.programs.Flows[taken] = bpf.Flow{}
		}
		return nil
	}

	if err := f.client.Move(t.Context(), f.conn, predict.Goal{Via: []string{"core3"}}); err != nil {
		t.Fatal(err)
	}

	way := f.programs.WaySets[clientTuple].Ways[0]
	path, _, _ := f.conn.Endpoint.Paths(f.network, way)
	if f.proposals != 2 || way.Port == takenPort || path[2].Switch != "core3" {
		t.Errorf("after %d proposals it has %+v, on %v", f.proposals, way, path)
	}
}

func TestAConnectionThatClosesDuringAnAgreementIsForgotten(t *testing.T) {
	f := newFixture()
	f.beforeDelivery = func(*protocol.Proposal) error {
		f.lock.Lock()
		defer f.lock.Unlock()
		f.programs.Flows.Delete(clientTuple)
		f.programs.WaySets.Delete(clientTuple)
		f.tracker.Close(f.conn)
		return nil
	}
	f.refresh(t)
	f.refresh(t)

	if f.programs.WaySets.Has(clientTuple) || len(f.client.states) != 0 {
		t.Errorf("got %+v, and %d states", f.programs.WaySets[clientTuple], len(f.client.states))
	}
}
