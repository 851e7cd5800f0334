package placement

import (
	"slices"
	"testing"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/suspects"
	"volur/hostd/internal/ways"
	"volur/internal/input"
	"volur/topo/predict"
)

var (
	// key is that of the placement for IPv4 connections from h1 to h48.
	key = hostdtest.TupleFromH1(hostdtest.H48, false, 0)

	viaCore3 = control.Move{Src: "h1", Dst: "h48", DstPort: hostdtest.ServerPort, Via: []string{"core3"}}
	removal  = control.Move{Src: "h1", Dst: "h48", DstPort: hostdtest.ServerPort}

	start       = time.Unix(1000, 0)
	noSuspects  = suspects.Avoided{}
	agg1Suspect = suspects.Avoided{Suspects: hostdtest.SuspectSwitch("agg1"), Serial: 1}
)

// A fixture is a Manager for the host h1, with a map in memory.
type fixture struct {
	entries hostdtest.Map[bpf.Placement]
	network *predict.Network
	saved   []control.Move
	manager *Manager
}

func newFixture(rules ...control.Move) *fixture {
	f := &fixture{entries: hostdtest.Map[bpf.Placement]{}, network: hostdtest.Network(1)}
	f.manager = NewManager(Config{
		Map:        f.entries,
		Hosts:      hostdtest.Hosts("h1"),
		Network:    func() *predict.Network { return f.network },
		BalancesTo: func(string) bool { return false },
		Rules:      rules,
		Save: func(rules []control.Move) error {
			f.saved = rules
			return nil
		},
	})
	return f
}

func endpointTo(dst int) *ways.Endpoint {
	return &ways.Endpoint{
		Tuple: hostdtest.TupleFromH1(dst, false, 40000),
		Role:  bpf.RoleClient,
		Host:  "h1",
		Peer:  hostdtest.Paper.Hosts[dst].Name,
	}
}

// connect tells the Manager that h1 has connected to a host.
func (f *fixture) connect(dst int) {
	f.manager.NoteConnection(hostdtest.Paper, endpointTo(dst), start)
}

// ports returns how many ports the placement from h1 to h48 has, and how many of them take a path through a switch.
func (f *fixture) ports(sw string) (all, through int) {
	entry := f.entries[key]
	for _, port := range entry.Ports[:entry.Count] {
		path, _, _ := endpointTo(hostdtest.H48).Paths(f.network, bpf.Way{Port: uint32(port)})
		if slices.ContainsFunc(path, func(hop predict.Hop) bool { return hop.Switch == sw }) {
			through++
		}
	}
	return int(entry.Count), through
}

func TestARuleIsInstalledSavedAndRemoved(t *testing.T) {
	f := newFixture()
	if _, err := f.manager.Place(viaCore3); err != nil {
		t.Fatal(err)
	}
	if all, through := f.ports("core3"); all == 0 || through != all {
		t.Errorf("%d of %d ports cross core3", through, all)
	}
	if len(f.entries) != 2 || len(f.saved) != 1 {
		t.Errorf("there are %d entries for IPv4 and IPv6, and %d saved rules", len(f.entries), len(f.saved))
	}

	rules, err := f.manager.Place(removal)
	if err != nil || len(rules) != 0 || len(f.entries) != 0 || len(f.saved) != 0 {
		t.Errorf("got %v, %v, with %d entries and %d saved rules", rules, err, len(f.entries), len(f.saved))
	}
}

func TestABadRequestChangesNothing(t *testing.T) {
	for name, spoil := range map[string]func(*control.Move){
		"no destination port":       func(m *control.Move) { m.DstPort = 0 },
		"a source port":             func(m *control.Move) { m.SrcPort = 40000 },
		"a host that is not served": func(m *control.Move) { m.Src = "h2" },
		"an unknown switch":         func(m *control.Move) { m.Via = []string{"core99"} },
	} {
		f := newFixture()
		request := viaCore3
		spoil(&request)
		if _, err := f.manager.Place(request); !input.IsBad(err) || len(f.entries) != 0 || f.saved != nil {
			t.Errorf("%s: got %v, with %d entries", name, err, len(f.entries))
		}
	}
}

func TestARuleHasNoPortsWhileItsPathIsGone(t *testing.T) {
	viaAgg1 := viaCore3
	viaAgg1.Via = []string{"agg1"}
	f := newFixture(viaAgg1)

	f.network = hostdtest.Network(2, hostdtest.Link("tor1", "agg1"))
	f.manager.Refresh(noSuspects, start)
	if all, _ := f.ports("agg1"); all != 0 {
		t.Errorf("it has %d ports while the link is down", all)
	}

	f.network = hostdtest.Network(3)
	f.manager.Refresh(noSuspects, start)
	if all, through := f.ports("agg1"); all == 0 || through != all {
		t.Errorf("%d of %d ports cross agg1 once the link is up", through, all)
	}
}

func TestNewConnectionsAvoidASuspectUntilItIsClearedOrTheyStop(t *testing.T) {
	for name, end := range map[string]func(*Manager){
		"cleared": func(m *Manager) { m.Refresh(suspects.Avoided{Serial: 2}, start) },
		"unused":  func(m *Manager) { m.Refresh(agg1Suspect, start.Add(destinationLifetime+time.Second)) },
	} {
		f := newFixture()
		f.connect(hostdtest.H48)
		f.manager.Refresh(agg1Suspect, start)
		if all, through := f.ports("agg1"); all == 0 || through != 0 {
			t.Errorf("%s: %d of %d ports cross the suspect", name, through, all)
		}

		end(f.manager)
		if len(f.entries) != 0 {
			t.Errorf("%s: the placement stays", name)
		}
	}
}

func TestARuleWinsOverAvoidance(t *testing.T) {
	f := newFixture(viaCore3)
	f.connect(hostdtest.H48)
	f.manager.Refresh(agg1Suspect, start)

	if all, through := f.ports("core3"); all == 0 || through != all {
		t.Errorf("%d of %d ports cross core3", through, all)
	}
}

func TestAPortThatIsUsedOnAFewHostsIsExpectedOnAll(t *testing.T) {
	f := newFixture()
	for dst := 1; dst < peersToExpectAll; dst++ {
		f.connect(dst)
	}
	if got := len(f.manager.avoider.destinations); got != peersToExpectAll-1 {
		t.Fatalf("there are %d destinations too early", got)
	}

	f.connect(hostdtest.H48)
	if got := len(f.manager.avoider.destinations); got != len(hostdtest.Paper.Hosts)-1 {
		t.Errorf("there are %d destinations", got)
	}
}

func TestEntriesOfAnEarlierHostdStayOnlyIfTheyHaveARule(t *testing.T) {
	f := newFixture(viaCore3)
	withoutRule := hostdtest.TupleFromH1(20, false, 0)
	f.entries[withoutRule] = bpf.Placement{Count: 1}

	f.manager.Refresh(noSuspects, start)
	if f.entries.Has(withoutRule) || !f.entries.Has(key) {
		t.Errorf("there are %d entries", len(f.entries))
	}
}

func TestANewVersionDoesNotSendConnectionsBackToPortsThatAreTaken(t *testing.T) {
	f := newFixture(viaCore3)
	f.manager.Refresh(noSuspects, start)
	entry := f.entries[key]
	entry.Next = 20
	f.entries[key] = entry

	f.network = hostdtest.Network(2)
	f.manager.Refresh(noSuspects, start)
	if next := f.entries[key].Next; next != 20 {
		t.Errorf("the next connection tries port number %d first", next)
	}
}
