package switchd

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/dataplane/packet/packettest"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is fattree:4 in memory. Under synctest its timers run on a clock of the test's.
type rig struct {
	*fabric
	t        *testing.T
	topology *graph.Topology
	hosts    []*memdev.Device
	now      time.Duration
}

func withRig(t *testing.T, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.topology, _ = graph.Preset("fattree:4")
		var attachments []dataplane.Attachment
		var err error
		r.hosts, attachments = memdev.ForHosts(r.topology, 1)
		r.fabric, err = newFabric(&Config{Topology: r.topology, PlannedMACs: true, Tuning: Tuning{Scale: 1, Workers: 1}}, attachments, nil)
		if err != nil {
			t.Fatal(err)
		}
		test(t, r)
		if err := r.close(); err != nil {
			t.Error(err)
		}
	})
}

func wait(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

const probes = 64

// delivered sends packets on many ports, checks each fate against the prediction unless a silent
// fault is on, and returns how many arrived.
func (r *rig) delivered(src, dst int) (arrived int) {
	snapshot, _ := r.routes.current()
	network := predict.At(r.topology, snapshot)
	silent := slices.ContainsFunc(r.faults.list(), func(f control.FaultStatus) bool { return !isAnnounced(f.Fault) })
	for port := range uint16(probes) {
		h := forward.Header{Src: r.topology.HostAddrs(src).V4, Dst: r.topology.HostAddrs(dst).V4, Proto: forward.UDP, SrcPort: 40000 + port, DstPort: 9}
		r.hosts[src].Deliver(0, packettest.Routed(r.topology, h).Bytes())
		for range 2 {
			r.now += time.Millisecond
			r.plane.Step(r.now)
		}
		got := len(r.hosts[dst].Take())
		if _, err := network.Predict(h); !silent && errors.Is(err, predict.ErrNoRoute) != (got == 0) {
			r.t.Errorf("port %d: %d arrived, and the prediction says %v", h.SrcPort, got, err)
		}
		r.hosts[src].Take()
		arrived += got
	}
	return arrived
}

func (r *rig) add(fault control.Fault, kind control.FaultKind, nodes ...string) {
	r.t.Helper()
	fault.Kind, fault.Nodes = kind, nodes
	if _, err := r.faults.add(fault, 0); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) linksDown() int {
	_, down := r.routes.current()
	return len(down)
}

func TestFailoverIsAtOnceAndRoutesFollow(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		healthy, _ := r.routes.current()
		r.add(control.Fault{Down: true}, control.OnLink, "tor1", "agg1")
		if up, down := r.delivered(0, 15), r.delivered(15, 0); up != probes || down == 0 || down == probes {
			t.Errorf("before convergence %d go up and %d come down; only the way up has a local choice", up, down)
		}
		wait(graph.DefaultConvergence)
		if got := r.delivered(15, 0); got != probes || r.status().Version != 3 {
			t.Errorf("after convergence %d come down, at version %d", got, r.status().Version)
		}
		if _, err := r.faults.clear(nil); err != nil {
			t.Fatal(err)
		}
		wait(graph.DefaultConvergence)
		mended, _ := r.routes.current()
		if !slices.EqualFunc(healthy.Switches, mended.Switches, func(a, b *forward.State) bool { return a.Digest() == b.Digest() }) {
			t.Error("the state is not what it was")
		}
	})
}

func TestASilentFaultLeavesStateAloneAndKeepsItsTimes(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		before, _ := r.routes.current()
		r.add(control.Fault{Loss: 1, After: time.Second, For: 2 * time.Second}, control.OnRoute, "tor1", "h16")
		for second, want := range []int{probes, 0, 0, probes} {
			if got, spared := r.delivered(0, 15), r.delivered(0, 13); got != want || spared != probes {
				t.Errorf("in second %d, %d arrive, and %d in the next rack", second, got, spared)
			}
			wait(time.Second)
		}
		if after, _ := r.routes.current(); after != before || len(r.faults.list()) > 0 {
			t.Errorf("the state has changed, or the fault is still listed: %v", r.faults.list())
		}
	})
}

func TestFlapsAndRebootsOverlap(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.add(control.Fault{Flap: 4 * time.Second, For: 9 * time.Second}, control.OnLink, "agg1", "core1")
		r.add(control.Fault{Reboot: true, After: time.Second}, control.OnSwitch, "agg1")
		var got []int
		for range 11 {
			wait(time.Second / 2)
			got = append(got, r.linksDown())
			if r.delivered(15, 0) != probes {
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
	withRig(t, func(t *testing.T, r *rig) {
		before := r.status()
		refused := func(err error, want string) {
			if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		for want, fault := range map[string]control.Fault{
			"does nothing":         {Kind: control.OnLink, Nodes: link},
			"no link joins":        {Kind: control.OnLink, Nodes: []string{"tor1", "core1"}, Down: true},
			"no link number 2":     {Kind: control.OnLink, Nodes: []string{"tor1", "agg1#2"}, Down: true},
			"is a host":            {Kind: control.OnSwitch, Nodes: []string{"h1"}, Loss: 1},
			`not on "cable tor1`:   {Kind: "cable", Nodes: link, Loss: 1},
			"as another fault":     {Kind: control.OnLink, Nodes: link, Loss: 1, Down: true},
			"only a switch":        {Kind: control.OnLink, Nodes: link, Reboot: true},
			"only fail silently":   {Kind: control.OnRoute, Nodes: link, Down: true},
			"no route that covers": {Kind: control.OnRoute, Nodes: []string{"tor1", "10.200.0.1"}, Loss: 1},
			"cannot add up":        {Kind: control.OnLink, Nodes: link, Loss: 0.9, Burst: 2},
			"field to match":       {Kind: control.OnLink, Nodes: link, Loss: 1, Match: "port=1"},
			"from 9 to 65535":      {Kind: control.OnLink, Nodes: link, Loss: 1, Match: "dport=9-1"},
		} {
			_, err := r.faults.add(fault, 0)
			refused(err, want)
		}
		for want, change := range map[string]control.LinkChange{"nothing to set": {}, "needs a unit": {Rate: "5Mbit", Delay: "5"}, "more than the delay": {Jitter: "1s"}} {
			change.A, change.B = "tor1", "agg1"
			_, err := r.links.set(change)
			refused(err, want)
		}
		_, err := r.faults.clear([]int{1})
		refused(err, "no fault 1")
		if !reflect.DeepEqual(r.status(), before) || len(r.faults.list()) > 0 {
			t.Error("something changed")
		}
	})
}

func TestAMachineDropMakesARunUnfaithfulUntilReset(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.add(control.Fault{Loss: 0.5}, control.OnSwitch, "tor8")
		arrived := r.delivered(0, 15)
		if s, _ := r.books.read(false); !s.Faithful || s.FramesIn != probes || int(s.FramesOut) != arrived || int(s.Drops["fault"]) != probes-arrived {
			t.Errorf("with a fault alone: %+v", s)
		}
		r.books.unseen = func() map[unseenDrop]uint64 { return map[unseenDrop]uint64{{reason: dataplane.Veth}: 3} }
		if s, _ := r.books.read(true); s.Faithful || s.MachineDrops != 3 || s.FramesIn != probes+3 || !strings.Contains(control.Verdict(s), "dropped 3") {
			t.Errorf("with veth drops: %+v", s)
		}
		if s, _ := r.books.read(false); !s.Faithful || s.FramesIn != 0 {
			t.Errorf("after the reset: %+v", s)
		}
	})
}

func TestLatenessAndSaturationMakeARunUnfaithful(t *testing.T) {
	for counters, want := range map[dataplane.Counters]int{
		{Sent: 50, Late: 50}: 0, {Sent: 1e6, Late: 1000}: 0, {Sent: 1e4, Late: 1000}: 1, {Saturated: time.Second}: 1,
	} {
		if got := problems(new(control.Stats), &dataplane.Census{Counters: counters}); len(got) != want {
			t.Errorf("%+v: got %q", counters, got)
		}
	}
}

func FuzzFilter(f *testing.F) {
	topology, _ := graph.Preset("fattree:4")
	f.Add("proto=tcp, src=tor1,dst=10.0.0.0/8,sport=1-5,dport=0x50")
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := parseFilter(topology, text)
		if err != nil && !input.IsBad(err) || err == nil && (filter.SrcPort.First > filter.SrcPort.Last || slices.Contains(filter.Dst, netip.Prefix{})) {
			t.Errorf("got %+v, %v", filter, err)
		}
	})
}
