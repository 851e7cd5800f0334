package accounting

import (
	"slices"
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/ways"
	"volur/topo/graph"
)

var tuple = newTestConnection().Endpoint.Tuple

// A fixture is a Tracker of programs in memory.
type fixture struct {
	programs *hostdtest.Programs
	tracker  *Tracker
	// newPeers has the peer of each connection that the Tracker has announced as new.
	newPeers []string
}

func newFixture() *fixture {
	f := &fixture{programs: hostdtest.NewPrograms()}
	f.tracker = NewTracker(Config{
		Programs:     f.programs,
		Maps:         f.programs.Maps(),
		History:      hostdtest.History{Network: healthy},
		PollInterval: time.Minute,
		OnNewConnection: func(_ *graph.Topology, endpoint *ways.Endpoint, _ time.Time) {
			f.newPeers = append(f.newPeers, endpoint.Peer)
		},
	})
	return f
}

// poll polls, and describes all the connections.
func (f *fixture) poll() []control.Flow {
	f.tracker.Poll(healthy)
	all := f.tracker.Select(func(*Connection) bool { return true })
	return f.tracker.Describe(healthy, all)
}

func TestAConnectionIsFollowedUntilAnotherHasItsTuple(t *testing.T) {
	f := newFixture()
	expectStates := func(want ...string) {
		t.Helper()
		var got []string
		for _, flow := range f.poll() {
			got = append(got, flow.State)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("the states are %v, want %v", got, want)
		}
	}

	expectStates()
	f.programs.Connect(tuple)
	expectStates("opening")
	f.programs.UpdateFlow(tuple, func(flow *bpf.Flow) { flow.PeerHasAcked = 1 })
	expectStates("open")
	expectStates("open") // The flow has not changed.
	f.programs.Connect(tuple)
	expectStates("closed", "opening")

	if !slices.Equal(f.newPeers, []string{"h48", "h48"}) || f.tracker.OpenCount() != 1 {
		t.Errorf("connections to %v were announced, and %d are open", f.newPeers, f.tracker.OpenCount())
	}
}

func TestALegThatEndsBetweenTwoPollsIsCounted(t *testing.T) {
	f := newFixture()
	f.poll()

	f.programs.Connect(tuple)
	f.programs.UpdateFlow(tuple, func(flow *bpf.Flow) {
		ended := bpf.EndedLeg{Opened: flow.Opened, Tuple: tuple, Role: bpf.RoleClient, Leg: flow.Leg}
		f.programs.EndedLegs = append(f.programs.EndedLegs, ended)
		flow.Leg = bpf.Leg{Serial: 2, Way: backupWay, Segments: 9, Sent: 9}
	})

	if flows := f.poll(); len(flows) != 1 || flows[0].Sent != 10 || len(flows[0].Legs) != 2 {
		t.Errorf("got %+v", flows)
	}
}

func TestTheFirstPollTakesOverTotalsWithoutReportingThem(t *testing.T) {
	f := newFixture()
	f.programs.Connect(tuple)
	f.programs.UpdateFlow(tuple, func(flow *bpf.Flow) { flow.EarlierSent = 500 })

	if flows := f.poll(); len(flows) != 1 || flows[0].Sent != 501 {
		t.Errorf("got %+v", flows)
	}
	if counts := f.tracker.TakeReport(time.Now()); len(counts) != 0 {
		t.Errorf("it reports what an earlier hostd may have reported: %v", counts)
	}
}
