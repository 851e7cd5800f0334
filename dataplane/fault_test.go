package dataplane_test

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"testing"
	"time"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/topo/forward"
	"volur/topo/graph"
)

var onMiddle = []graph.Direction{middle}

// lost sends numbered frames from a to c through a fault and returns the numbers that did not arrive.
func lost(t *testing.T, count int, fault dataplane.Fault) (missing []int) {
	r := newRig(t, chain(t, ""))
	r.AddFault(1, &fault)
	frame := r.udp(a, c, 64).Bytes()
	for i := range count {
		binary.BigEndian.PutUint32(frame[50:], uint32(i))
		r.send(a, 1, frame)
		if len(r.hosts[c].Take()) == 0 {
			missing = append(missing, i)
		}
	}
	if r.drops()["fault"] != len(missing) || r.FaultHits()[1] != uint64(len(missing)) {
		t.Errorf("%d are missing; drops are %v and hits %v", len(missing), r.drops(), r.FaultHits())
	}
	return missing
}

func TestLossIsBinomialAndFollowsItsSeed(t *testing.T) {
	fault := dataplane.Fault{Directions: onMiddle, Loss: 0.05, Seed: 1}
	first := lost(t, 50_000, fault)
	again := lost(t, 50_000, fault)
	checkBinomial(t, len(first), 50_000, 0.05)
	fault.Seed++
	if !slices.Equal(first, again) || slices.Equal(first, lost(t, 50_000, fault)) {
		t.Error("the seed does not decide which frames are lost")
	}
}

func TestBurstsHaveTheirMeanLengthAndLoss(t *testing.T) {
	missing := lost(t, 400_000, dataplane.Fault{Directions: onMiddle, Loss: 0.1, Burst: 8, Seed: 1})
	bursts := 0
	for i, number := range missing {
		if i == 0 || missing[i-1] != number-1 {
			bursts++
		}
	}
	length := float64(len(missing)) / float64(bursts)
	if length < 7.6 || length > 8.4 || len(missing) < 38_000 || len(missing) > 42_000 {
		t.Errorf("%d lost in bursts of %.2f", len(missing), length)
	}
}

func TestFaultsApplyOnlyWhereTheyAre(t *testing.T) {
	topology := chain(t, "")
	toC := &dataplane.Filter{
		Protos:   []forward.Proto{forward.TCP, forward.UDP},
		Dst:      topology.HostAddrs(c).Exact(),
		DstPorts: []dataplane.Range{{First: 80, Last: 80}, {First: 40001, Last: 40005}},
	}
	fromLowPorts := &dataplane.Filter{SrcPorts: []dataplane.Range{{First: 1, Last: 39999}}}
	fromSecondRack := &dataplane.Filter{Src: []netip.Prefix{topology.Block(1)[0]}}
	for name, test := range map[string]struct {
		dataplane.Fault
		aToC, cToA, cToB bool // whether a frame between those hosts is lost
	}{
		"one way":             {dataplane.Fault{Directions: onMiddle}, true, false, false},
		"a switch":            {dataplane.Fault{Switch: 1}, true, true, true},
		"a host route":        {dataplane.Fault{Routes: topology.HostAddrs(b).Exact()}, false, false, true},
		"a rack route":        {dataplane.Fault{Switch: 1, Routes: topology.Block(0)}, false, true, true},
		"a route passed over": {dataplane.Fault{Routes: topology.Block(0)}, false, false, false},
		"a match":             {dataplane.Fault{Match: toC}, true, false, false},
		"another port":        {dataplane.Fault{Match: fromLowPorts}, false, false, false},
		"another source":      {dataplane.Fault{Match: fromSecondRack}, false, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, topology)
			losses := func() [3]bool {
				isLost := func(src, dst int) bool {
					return len(r.exchange(src, r.udp(src, dst, 64).Bytes())[dst]) == 0
				}
				return [3]bool{isLost(a, c), isLost(c, a), isLost(c, b)}
			}
			test.Loss = 1
			r.AddFault(1, &test.Fault)
			if losses() != [3]bool{test.aToC, test.cToA, test.cToB} {
				t.Errorf("lost: %v", losses())
			}
			r.ClearFault(1)
			if losses() != [3]bool{} {
				t.Errorf("lost after clearing: %v", losses())
			}
		})
	}
}

func TestASizeMatchesTheLengthOfTheIPPacket(t *testing.T) {
	r := newRig(t, chain(t, ""))
	sizes := []dataplane.Range{{First: 30, Last: 30}, {First: 1000, Last: 8000}}
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, Loss: 1, Match: &dataplane.Filter{Sizes: sizes}})
	for size, wantLost := range map[int]bool{30: true, 46: false, 999: false, 1000: true, 8000: true, 8001: false} {
		frame := r.udp(a, c, packet.EthernetLen+size).Bytes()
		padding := make([]byte, max(0, packet.ShortestFrame-len(frame)))
		if isLost := len(r.exchange(a, append(frame, padding...))[c]) == 0; isLost != wantLost {
			t.Errorf("a packet of %d bytes is lost: %t", size, isLost)
		}
	}
}

func TestBitErrorsLoseLongFramesMoreOften(t *testing.T) {
	const (
		count = 20_000
		ber   = 1e-4
	)
	r := newRig(t, chain(t, ""))
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, BER: ber, Seed: 1})
	for _, frame := range []struct{ size, onWire int }{{42, 64}, {200, 204}, {1514, 1518}} {
		before := r.drops()["fault"]
		for range count / 200 {
			r.send(a, 200, r.udp(a, c, frame.size).Bytes())
			r.hosts[c].Take()
		}
		checkBinomial(t, r.drops()["fault"]-before, count, 1-math.Pow(1-ber, float64(8*frame.onWire)))
	}
}

func TestCorruptionFlipsOneBit(t *testing.T) {
	r := newRig(t, chain(t, ""))
	frame := r.udp(a, c, 9000).Bytes()
	intact := r.exchange(a, frame)[c][0]
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, Corrupt: 0.5, Seed: 1})
	r.send(a, 1000, frame)
	r.pass(time.Second)
	damaged := r.drops()["bad_checksum"] + r.drops()["malformed"]
	for _, got := range r.hosts[c].Take() {
		flipped := 0
		for i := range got {
			flipped += bits.OnesCount8(got[i] ^ intact[i])
		}
		damaged += flipped
		if flipped > 1 {
			t.Fatalf("%d bits are flipped", flipped)
		}
	}
	checkBinomial(t, damaged, 1000, 0.5)
	if r.FaultHits()[1] != uint64(damaged) {
		t.Errorf("%d are damaged and %d counted", damaged, r.FaultHits()[1])
	}
}
