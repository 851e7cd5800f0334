package switchd

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"volur/dataplane"
	"volur/dataplane/drop"
	"volur/dataplane/memdev"
	"volur/dataplane/packet/packettest"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A testFabric is fattree:4 in memory. It runs under synctest, so its timers follow the test's clock.
type testFabric struct {
	*fabric
	t        *testing.T
	topology *graph.Topology
	hosts    []*memdev.Device
	// now is the dataplane's clock, which only sending packets advances.
	now time.Duration
}

func withTestFabric(t *testing.T, test func(*testing.T, *testFabric)) {
	synctest.Test(t, func(t *testing.T) {
		f := &testFabric{t: t}
		f.topology, _ = graph.Preset("fattree:4")
		var attachments []dataplane.Attachment
		var err error
		f.hosts, attachments = memdev.ForHosts(f.topology, 1)
		config := &Config{Topology: f.topology, PlannedMACs: true, Tuning: Tuning{Scale: 1, Workers: 1}}
		f.fabric, err = newFabric(config, attachments, nil)
		if err != nil {
			t.Fatal(err)
		}

		test(t, f)
		if err := f.close(); err != nil {
			t.Error(err)
		}
	})
}

// wait advances the test's clock, and lets the timers that are due finish.
func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// packetCount is how many packets delivered sends.
const packetCount = 64

// delivered sends packets between two hosts, each from another source port, and returns how many arrived. Unless
// there is a silent fault, it checks that exactly those packets arrive for which the predictor finds a route.
func (f *testFabric) delivered(src, dst int) (arrived int) {
	snapshot, _ := f.routes.current()
	network := predict.At(f.topology, snapshot)
	isSilent := func(status control.FaultStatus) bool { return !control.IsAnnounced(status.Fault) }
	hasSilentFault := slices.ContainsFunc(f.faults.list(), isSilent)

	for port := range uint16(packetCount) {
		header := forward.Header{
			Src:     f.topology.HostAddrs(src).V4,
			Dst:     f.topology.HostAddrs(dst).V4,
			Proto:   forward.UDP,
			SrcPort: 40000 + port,
			DstPort: 9,
		}
		f.hosts[src].Deliver(0, packettest.Routed(f.topology, header).Bytes())
		for range 2 {
			f.now += time.Millisecond
			f.plane.Step(f.now)
		}

		got := len(f.hosts[dst].Take())
		_, err := network.Predict(header)
		if !hasSilentFault && errors.Is(err, predict.ErrNoRoute) != (got == 0) {
			f.t.Errorf("port %d: %d arrived, and the prediction says %v", header.SrcPort, got, err)
		}
		f.hosts[src].Take() // Discard any ICMP error.
		arrived += got
	}
	return arrived
}

func (f *testFabric) inject(fault control.Fault, kind control.FaultKind, nodes ...string) {
	f.t.Helper()
	fault.Kind = kind
	fault.Nodes = nodes
	if _, err := f.faults.add(fault, 0); err != nil {
		f.t.Fatal(err)
	}
}

func (f *testFabric) linksDown() int {
	_, down := f.routes.current()
	return len(down)
}

func TestFailoverIsAtOnceAndRoutesFollow(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		healthy, _ := f.routes.current()
		f.inject(control.Fault{Down: true}, control.OnLink, "tor1", "agg1")
		// Only tor1, which sends up, has another next hop to use at once.
		up := f.delivered(0, 15)
		down := f.delivered(15, 0)
		if up != packetCount || down == 0 || down == packetCount {
			t.Errorf("before convergence %d go up and %d come down", up, down)
		}

		wait(graph.DefaultConvergence)
		if got := f.delivered(15, 0); got != packetCount || f.status().Version != 3 {
			t.Errorf("after convergence %d come down, at version %d", got, f.status().Version)
		}

		if _, err := f.faults.clear(nil); err != nil {
			t.Fatal(err)
		}
		wait(graph.DefaultConvergence)
		cleared, _ := f.routes.current()
		sameState := func(a, b *forward.State) bool { return a.Digest() == b.Digest() }
		if !slices.EqualFunc(healthy.Switches, cleared.Switches, sameState) {
			t.Error("the state is not what it was")
		}
	})
}

func TestASilentFaultLeavesStateAloneAndKeepsItsTimes(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		before, _ := f.routes.current()
		f.inject(control.Fault{Loss: 1, After: time.Second, For: 2 * time.Second}, control.OnRoute, "tor1", "h16")
		for second, want := range []int{packetCount, 0, 0, packetCount} {
			got := f.delivered(0, 15)
			gotInNextRack := f.delivered(0, 13)
			if got != want || gotInNextRack != packetCount {
				t.Errorf("in second %d, %d arrive, and %d in the next rack", second, got, gotInNextRack)
			}
			wait(time.Second)
		}
		if after, _ := f.routes.current(); after != before || len(f.faults.list()) > 0 {
			t.Errorf("the state has changed, or the fault is still listed: %v", f.faults.list())
		}
	})
}

func TestFlapsAndRebootsOverlap(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		f.inject(control.Fault{Flap: 4 * time.Second, For: 9 * time.Second}, control.OnLink, "agg1", "core1")
		f.inject(control.Fault{Reboot: true, After: time.Second}, control.OnSwitch, "agg1")

		var got []int
		for range 11 {
			wait(time.Second / 2)
			got = append(got, f.linksDown())
			if f.delivered(15, 0) != packetCount {
				t.Errorf("packets are lost after %d s", len(got))
			}
			wait(time.Second / 2)
		}
		if want := []int{1, 4, 4, 4, 4, 4, 0, 0, 1, 0, 0}; !slices.Equal(got, want) {
			t.Errorf("links down each second: %v, want %v", got, want)
		}
	})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	link := []string{"tor1", "agg1"}
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		before := f.status()
		expectRefusal := func(err error, want string) {
			if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}

		for want, fault := range map[string]control.Fault{
			"does nothing":          {Kind: control.OnLink, Nodes: link},
			"no link joins":         {Kind: control.OnLink, Nodes: []string{"tor1", "core1"}, Down: true},
			"no link number 2":      {Kind: control.OnLink, Nodes: []string{"tor1", "agg1#2"}, Down: true},
			"is a host":             {Kind: control.OnSwitch, Nodes: []string{"h1"}, Loss: 1},
			`not on "cable tor1`:    {Kind: "cable", Nodes: link, Loss: 1},
			"as another fault":      {Kind: control.OnLink, Nodes: link, Loss: 1, Down: true},
			"only a switch":         {Kind: control.OnLink, Nodes: link, Reboot: true},
			"only fail silently":    {Kind: control.OnRoute, Nodes: link, Down: true},
			"no route that covers":  {Kind: control.OnRoute, Nodes: []string{"tor1", "10.200.0.1"}, Loss: 1},
			"cannot add up":         {Kind: control.OnLink, Nodes: link, Loss: 0.9, Burst: 2},
			"a bit error rate must": {Kind: control.OnLink, Nodes: link, BER: 2},
			"field to match":        {Kind: control.OnLink, Nodes: link, Loss: 1, Match: "port=1"},
			"from 9 to 65535":       {Kind: control.OnLink, Nodes: link, Loss: 1, Match: "dport=9-1"},
		} {
			_, err := f.faults.add(fault, 0)
			expectRefusal(err, want)
		}

		for want, change := range map[string]control.LinkChange{
			"nothing to set":      {},
			"needs a unit":        {Rate: "5Mbit", Delay: "5"},
			"more than the delay": {Jitter: "1s"},
			"with the sign":       {Loss: "5"},
		} {
			change.A = "tor1"
			change.B = "agg1"
			_, err := f.links.set(change)
			expectRefusal(err, want)
		}

		_, err := f.faults.clear([]int{1})
		expectRefusal(err, "no fault 1")

		if !reflect.DeepEqual(f.status(), before) || len(f.faults.list()) > 0 {
			t.Error("something changed")
		}
	})
}

func TestAMachineDropMakesARunUnfaithfulUntilReset(t *testing.T) {
	withTestFabric(t, func(t *testing.T, f *testFabric) {
		f.inject(control.Fault{Loss: 0.5}, control.OnSwitch, "tor8")
		arrived := f.delivered(0, 15)
		s, _ := f.accounting.read(false)
		lost := packetCount - arrived
		addsUp := s.FramesIn == packetCount && int(s.FramesOut) == arrived && int(s.Drops["fault"]) == lost
		if !s.Faithful || !addsUp {
			t.Errorf("with a fault alone: %+v", s)
		}

		f.accounting.externalDrops = func() map[externalDrop]uint64 {
			return map[externalDrop]uint64{{reason: drop.Veth}: 3}
		}
		s, _ = f.accounting.read(true)
		namesDrops := strings.Contains(control.DescribeFaithfulness(s), "dropped 3")
		if s.Faithful || s.MachineDrops != 3 || s.FramesIn != packetCount+3 || !namesDrops {
			t.Errorf("with veth drops: %+v", s)
		}

		s, _ = f.accounting.read(false)
		if !s.Faithful || s.FramesIn != 0 {
			t.Errorf("after the reset: %+v", s)
		}
	})
}

func TestLatenessAndSaturationMakeARunUnfaithful(t *testing.T) {
	for counters, wantProblems := range map[dataplane.Counters]int{
		{Sent: 50, Late: 50}:     0,
		{Sent: 1e6, Late: 1000}:  0,
		{Sent: 1e4, Late: 1000}:  1,
		{Saturated: time.Second}: 1,
	} {
		got := faithfulnessProblems(new(control.Stats), &dataplane.Stats{Counters: counters})
		if len(got) != wantProblems {
			t.Errorf("%+v: got %q", counters, got)
		}
	}
}
