package dataplane_test

import (
	"bytes"
	"fmt"
	"maps"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/dataplane/packet"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

var drivers = []memdev.Driver{memdev.IXGBE, memdev.I40E, memdev.ICE, memdev.MLX5}

// onNICs returns a chain whose links have an MTU, and whose hosts are behind NICs in zero-copy mode.
func onNICs(t tester, driver memdev.Driver, mtu int) *rig {
	var nics []*memdev.Device
	r := newRig(t, chain(t, "").WithMTUUpTo(mtu), func(config *dataplane.Config) {
		for i := range config.Attachments {
			nics = append(nics, memdev.NewNIC(2, driver))
			config.Attachments[i].Device = nics[i]
		}
	})
	r.hosts = nics
	t.Cleanup(func() { r.complete(nics...) })
	return r
}

// complete has NICs give back the chunks of what they have sent, and lets the plane collect them.
func (r *rig) complete(nics ...*memdev.Device) {
	for _, nic := range nics {
		nic.Complete()
	}
	r.pass(time.Millisecond)
}

// drawNIC draws a driver, an MTU that it allows in zero-copy mode, and the size of a frame.
func drawNIC(t *rapid.T) (driver memdev.Driver, mtu, size int) {
	driver = rapid.SampledFrom(drivers).Draw(t, "driver")
	mtus := []int{1500, 3000}
	if driver.MaxBuffers > 1 {
		mtus = append(mtus, 9000)
	}
	mtu = rapid.SampledFrom(mtus).Draw(t, "MTU")
	largest := mtu + packet.EthernetLen
	return driver, mtu, rapid.OneOf(rapid.Just(largest), rapid.IntRange(60, largest)).Draw(t, "size")
}

func TestFramesOfEverySizeCrossEachNIC(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		driver, mtu, size := drawNIC(t)
		r := onNICs(t, driver, mtu)
		spec := r.udp(a, c, size)
		for i := range spec.Payload {
			spec.Payload[i] = byte(i % 251)
		}
		got := r.exchange(a, spec.Bytes())[c]
		if len(got) != 1 || !bytes.HasSuffix(got[0], spec.Payload) {
			t.Fatalf("got %d frames, or other bytes; drops are %v", len(got), r.drops())
		}
	})
}

// overNICs returns two machines whose switches are joined by a tunnel between two devices.
func overNICs(t tester, topology *graph.Topology, nics [2]*memdev.Device, inUDP bool) (near, far *rig) {
	nics[0].Peer, nics[1].Peer = nics[1], nics[0]
	near = onUnderlay(t, topology, 0, middle, inUDP, nics[0])
	far = onUnderlay(t, topology, 1, middle.Reversed(), inUDP, nics[1])
	t.Cleanup(func() {
		near.complete(nics[0])
		far.complete(nics[1])
	})
	return near, far
}

func TestTunnelledFramesOfEverySizeCrossEachNIC(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		driver, mtu, size := drawNIC(t)
		nics := [2]*memdev.Device{memdev.NewNIC(1, driver), memdev.NewNIC(1, driver)}
		near, far := overNICs(t, chain(t, "").WithMTUUpTo(mtu), nics, rapid.Bool().Draw(t, "in UDP"))
		near.send(a, 1, near.udp(a, c, size).Bytes())
		far.pass(time.Millisecond)
		if got := far.hosts[c].Take(); len(got) != 1 || len(got[0]) != size {
			t.Fatalf("got %d frames, or another size; drops are %v", len(got), far.drops())
		}
	})
}

func TestWhatANICDropsIsCountedOnce(t *testing.T) {
	const frames = 5000
	for _, driver := range drivers {
		r := onNICs(t, driver, 1500)
		overflow := func() (lost int) {
			for range frames {
				r.hosts[a].Deliver(0, r.udp(a, c, 64).Bytes())
			}
			for range 10 {
				r.complete(r.hosts...)
			}
			return frames - len(r.hosts[c].Take())
		}
		for range 2 {
			lost := overflow()
			drops := r.drops()
			if drops["nic"] != frames-4096 || drops["nic"]+drops["tx_ring_full"] != lost {
				t.Errorf("%s lost %d frames; drops are %v", driver.Name, lost, drops)
			}
			r.checkAccounts()
			if _, err := r.Stats(true); err != nil || len(r.drops()) > 0 {
				t.Errorf("%s: %v, and after a reset the drops are %v", driver.Name, err, r.drops())
			}
		}
	}
}

func TestWhatAnUnderlaysNICDropsIsToldApartFromTheNetworksLosses(t *testing.T) {
	nic := memdev.NewNIC(1, memdev.ICE)
	r := onUnderlay(t, chain(t, ""), 0, middle, false, nic)
	spec := r.udp(c, a, 100)
	spec.DstMAC = r.topology.SwitchAddrs(0).MAC()
	for range 4100 {
		nic.Deliver(0, wrapped(t, ourGRE, spec.Bytes()))
	}
	r.pass(0)
	if drops := r.drops(); !maps.Equal(drops, map[string]int{"nic": 4}) || r.UnderlayMissed() != 4 {
		t.Errorf("drops are %v, and the underlay missed %d", drops, r.UnderlayMissed())
	}
}

func TestLateCompletionsAreCollectedWithoutMoreTraffic(t *testing.T) {
	r := onNICs(t, memdev.IXGBE, 1500)
	r.send(a, 100, r.udp(a, c, 64).Bytes())
	state := func() string { return fmt.Sprintf("%d held, due at %v", r.HeldChunks(), r.NextWakeUp()) }
	for range 3 {
		if r.HeldChunks() != 100 || r.NextWakeUp() > r.now+time.Millisecond {
			t.Fatalf("at %v, with the NIC not done: %s", r.now, state())
		}
		r.pass(time.Second)
	}
	r.complete(r.hosts[c])
	if r.HeldChunks() != 0 || r.NextWakeUp() < r.now+time.Hour {
		t.Errorf("at %v, with the NIC done: %s", r.now, state())
	}
}
