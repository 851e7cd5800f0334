package stitch

import (
	"errors"
	"maps"
	"net/netip"
	"testing"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/kernel"
	"volur/internal/input"
	"volur/topo/forward"
	"volur/topo/predict"
)

var errRefused = errors.New("refused")

// A fakeDatapath keeps in memory what the real one changes in the kernel.
type fakeDatapath struct {
	stacks hostdtest.Map[bpf.Stack]
	// destinations counts, by host, the addresses that the host is set up to send labelled packets to.
	destinations map[string]int
	// refusesHosts makes it fail to set a host up.
	refusesHosts bool
}

func (f *fakeDatapath) load() (kernel.Map[bpf.Stack], error) { return f.stacks, nil }

func (f *fakeDatapath) isConfigured(host *hosts.Host, destinations []netip.Addr, _ int) bool {
	return f.destinations[host.Name] == len(destinations)
}

func (f *fakeDatapath) close() error { return nil }

func (f *fakeDatapath) configureHost(host *hosts.Host, destinations []netip.Addr, _ int) error {
	if f.refusesHosts && len(destinations) > 0 {
		return errRefused
	}
	f.destinations[host.Name] = len(destinations)
	return nil
}

// A fixture is a Manager for the host h1, with a datapath in memory.
type fixture struct {
	datapath *fakeDatapath
	network  *predict.Network
	saved    []control.Move
	manager  *Manager
}

func newFixture(stitches ...control.Move) *fixture {
	f := &fixture{
		datapath: &fakeDatapath{stacks: hostdtest.Map[bpf.Stack]{}, destinations: map[string]int{}},
		network:  hostdtest.Network(1),
	}
	f.manager = NewManager(Config{
		Hosts:    hostdtest.Hosts("h1"),
		Network:  func() *predict.Network { return f.network },
		Stitches: stitches,
		Save: func(stitches []control.Move) error {
			f.saved = stitches
			return nil
		},
	})
	f.manager.datapath = f.datapath
	return f
}

func stitchVia(switches ...string) control.Move {
	return control.Move{Src: "h1", Dst: "h48", Via: switches}
}

// header returns a header from h1 to h48, with the labels that h1 puts on it.
func (f *fixture) header() forward.Header {
	return f.manager.Labels().Apply(forward.Header{
		Src:   hostdtest.Paper.HostAddrs(0).V4,
		Dst:   hostdtest.Paper.HostAddrs(hostdtest.H48).V4,
		Proto: forward.TCP,
	})
}

func TestAStitchIsAppliedSavedAndRemoved(t *testing.T) {
	f := newFixture()
	request := stitchVia("core3")
	request.ReverseVia = []string{"core5"}
	if _, err := f.manager.Stitch(request); err != nil {
		t.Fatal(err)
	}

	if path, err := f.network.Predict(f.header()); err != nil || path[2].Switch != "core3" {
		t.Errorf("the labels give %v, %v", path, err)
	}
	// There are labels for both directions in IPv4 and IPv6, but h48 is for another hostd to set up.
	onlyH1 := map[string]int{"h1": 2}
	if len(f.datapath.stacks) != 4 || !maps.Equal(f.datapath.destinations, onlyH1) || len(f.saved) != 1 {
		t.Errorf("got %+v, and %v are saved", f.datapath, f.saved)
	}

	if _, err := f.manager.Stitch(stitchVia()); err != nil {
		t.Fatal(err)
	}
	if len(f.datapath.stacks) != 0 || f.datapath.destinations["h1"] != 0 || len(f.saved) != 0 {
		t.Errorf("after its removal got %+v, and %v are saved", f.datapath, f.saved)
	}
}

func TestAStitchThatCannotBeAppliedIsUndone(t *testing.T) {
	f := newFixture()
	f.datapath.refusesHosts = true

	if _, err := f.manager.Stitch(stitchVia("core3")); !errors.Is(err, errRefused) {
		t.Errorf("got %v", err)
	}
	if len(f.manager.Labels()) != 0 || len(f.datapath.stacks) != 0 || f.saved != nil {
		t.Errorf("got %+v, and %v are saved", f.datapath, f.saved)
	}
}

func TestAStitchWithinARackIsBadInput(t *testing.T) {
	request := stitchVia("agg1")
	request.Dst = "h2"
	if _, err := newFixture().manager.Stitch(request); !input.IsBad(err) {
		t.Errorf("got %v", err)
	}
}

func TestASavedStitchFollowsTheSwitchState(t *testing.T) {
	f := newFixture(stitchVia("agg1"))
	f.manager.Refresh()
	first := f.header().Labels
	if len(first.List()) == 0 {
		t.Fatal("the first refresh does not apply it")
	}

	f.network = hostdtest.Network(2, hostdtest.Link("tor1", "agg1"))
	f.manager.Refresh()
	if _, err := f.network.Predict(f.header()); err != nil || f.header().Labels == first {
		t.Errorf("with its link down it has the labels %v, which give %v", f.header().Labels, err)
	}
}

func TestAHostIsSetUpAgainOnceItsUserHasUndoneThat(t *testing.T) {
	f := newFixture(stitchVia("core3"))
	f.manager.Refresh()
	clear(f.datapath.destinations)

	f.manager.Repair()
	if f.datapath.destinations["h1"] != 2 {
		t.Errorf("got %+v", f.datapath)
	}
}
