package dataplane_test

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

// onCable returns a plane whose two switches are joined by a checked cable between two devices.
func onCable(t tester, topology *graph.Topology, nics [2]*memdev.Device, changes ...func(*dataplane.Config)) *rig {
	nics[0].Peer, nics[1].Peer = nics[1], nics[0]
	r := newRig(t, topology, append(changes, func(config *dataplane.Config) {
		config.Attachments = append(config.Attachments,
			dataplane.Attachment{Out: middle, Device: nics[0], Checked: true},
			dataplane.Attachment{Out: middle.Reversed(), Device: nics[1], Checked: true})
	})...)
	t.Cleanup(func() { r.complete(nics[:]...) })
	return r
}

// answeredSizes lets some planes run, and returns the sizes of the answers that a checker has heard.
func answeredSizes(checker *dataplane.Checker, rigs ...*rig) (sizes []int) {
	for range 3 {
		for _, r := range rigs {
			r.pass(time.Millisecond)
		}
	}
	for len(checker.Heard) > 0 {
		if frame := <-checker.Heard; frame.IsAnswer {
			sizes = append(sizes, frame.Size)
		}
	}
	return sizes
}

// checkCountsNothing fails if the plane has counted any frame.
func (r *rig) checkCountsNothing() {
	r.t.Helper()
	stats := r.stats()
	hasCounted := func(link dataplane.LinkCounters) bool { return link != dataplane.LinkCounters{} }
	if stats.Counters != (dataplane.Counters{}) || stats.InFlight != 0 || slices.ContainsFunc(stats.Links, hasCounted) {
		r.t.Errorf("test frames were counted: %+v", stats)
	}
	for remote, count := range r.TunnelCounts() {
		if count != (dataplane.TunnelCount{}) {
			r.t.Errorf("test frames were counted for %v: %+v", remote, count)
		}
	}
}

func TestTestFramesAreAnsweredAtTheirSizeAndNeverCounted(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		driver, mtu, size := drawNIC(t)
		topology := chain(t, "delay: 1s").WithMTUUpTo(mtu)
		nics := [2]*memdev.Device{memdev.NewNIC(1, driver), memdev.NewNIC(1, driver)}
		var onTheWire []int
		for _, nic := range nics {
			nic.Loses = func(frame []byte) bool {
				onTheWire = append(onTheWire, len(frame))
				return false
			}
		}

		var near, far *rig
		overhead := rapid.SampledFrom([]int{0, 42, 50}).Draw(t, "the overhead of a cable, GRE or UDP")
		if overhead == 0 {
			near = onCable(t, topology, nics)
			far = near
		} else {
			near, far = overNICs(t, topology, nics, overhead == 50)
		}
		checker := near.Checker(middle)
		checker.Send(size)
		got := answeredSizes(checker, near, far)
		if !slices.Equal(got, []int{size}) || !slices.Equal(onTheWire, []int{size + overhead, size + overhead}) {
			t.Fatalf("got answers of %v, with %v on the wire", got, onTheWire)
		}
		near.complete(nics[0])
		far.complete(nics[1])
		near.checkCountsNothing()
		far.checkCountsNothing()
	})
}

func TestEachWorkerSendsItsOwnTestFrame(t *testing.T) {
	r := onCable(t, chain(t, ""), [2]*memdev.Device{memdev.New(2), memdev.New(2)}, twoWorkers)
	checker := r.Checker(middle)
	checker.Send(100)
	r.pass(0)
	r.pass(0)
	var workers []uint16
	for len(checker.Heard) > 0 {
		workers = append(workers, (<-checker.Heard).Worker)
	}
	if !slices.Equal(workers, []uint16{0, 1}) {
		t.Errorf("the answers are for the workers %v", workers)
	}
}

func TestADamagedTestFrameGetsNoAnswer(t *testing.T) {
	const linkAt = 14 + 9
	for _, at := range []int{linkAt, 100, 5000, 8999} {
		nics := [2]*memdev.Device{memdev.New(1), memdev.New(1)}
		nics[0].Loses = func(frame []byte) bool {
			frame[at]++
			return false
		}
		r := onCable(t, chain(t, ""), nics)
		checker := r.Checker(middle)
		checker.Send(9000)
		if got := answeredSizes(checker, r); got != nil {
			t.Errorf("with byte %d changed, got answers of %v", at, got)
		}
		r.checkCountsNothing()
	}
}

func TestTestFramesThatADeviceHoldsOrRefusesAreNotCounted(t *testing.T) {
	nics := [2]*memdev.Device{memdev.New(1), memdev.New(1)}
	r := onCable(t, chain(t, ""), nics)
	checker := r.Checker(middle)
	nics[0].Refusing = true
	checker.Send(100)
	r.checkCountsNothing()

	// A link that retrains leaves frames on the ring, where those of hosts and of the check are mixed.
	nics[0].Refusing = false
	nics[0].Stuck = true
	for range 3 {
		checker.Send(100)
		r.send(a, 2, r.udp(a, c, 64).Bytes())
	}
	if stats := r.stats(); stats.InFlight != 6 || stats.Sent != 0 {
		t.Errorf("%d frames are in flight and %d sent, want 6 and 0", stats.InFlight, stats.Sent)
	}
	nics[0].Stuck = false
	if answers := answeredSizes(checker, r); len(answers) != 3 || len(r.hosts[c].Take()) != 6 || len(r.drops()) > 0 {
		t.Errorf("got answers of %v; drops are %v", answers, r.drops())
	}
}

func FuzzTestFrames(f *testing.F) {
	// The seeds are a real test frame of each kind.
	cable := [2]*memdev.Device{memdev.New(1), memdev.New(1)}
	sender := onCable(f, chain(f, ""), cable)
	cable[0].Peer = nil
	sender.Checker(middle).Send(100)
	f.Add(cable[0].Take()[0])
	sender, underlay := onMachine(f, chain(f, ""), 1, middle.Reversed(), false)
	sender.Checker(middle.Reversed()).Send(100)
	f.Add(underlay.Take()[0])

	f.Fuzz(func(t *testing.T, data []byte) {
		data = data[:min(len(data), 9100)]
		nics := [2]*memdev.Device{memdev.New(1), memdev.New(1)}
		cabled := onCable(t, chain(t, ""), nics)
		tunnelled, underlay := onMachine(t, chain(t, ""), 0, middle, false)
		nics[1].Deliver(0, data)
		underlay.Deliver(0, data)
		cabled.pass(time.Second) // The rigs check that it is accounted for.
		tunnelled.pass(time.Second)
	})
}
