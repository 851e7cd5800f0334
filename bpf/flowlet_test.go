package bpf

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
)

const (
	neverAGap, alwaysAGap = time.Hour, 0
	// The port of path i is firstStandIn+i.
	firstStandIn = 5000

	sourceStandsIn, destStandsIn, stalled = 2, 4, 8
)

var torMAC = []byte{2, 0, 10, 0, 1, 1}

func eachBalancedBench(t *testing.T, role uint8, policy string, test func(*testing.T, *bench)) {
	eachBenchWith(t, role, HostOptions{Connections: 8, Policy: policy}, func(t *testing.T, b *bench) {
		b.setGap(neverAGap)
		b.setFan(0b1111)
		test(t, b)
	})
}

func (b *bench) setGap(gap time.Duration) {
	if err := b.SetBalancing(gap, time.Hour, 8); err != nil {
		b.t.Fatal(err)
	}
}

func (b *bench) setFan(usable uint64) {
	fan := Fan{Usable: usable, IsMade: 1, Ports: [64]uint16{firstStandIn, firstStandIn + 1, firstStandIn + 2, firstStandIn + 3}}
	if err := b.Fans.Put(b.tuple.WithClientPort(b.role, 0), fan); err != nil {
		b.t.Fatal(err)
	}
}

// standingIn is a frame with a path's port on the wire, and the real one carried. Its checksum is summed afresh.
func (b *bench) standingIn(outgoing bool, path int, marks byte, segment packettest.Segment, size int) []byte {
	frame := b.frame(outgoing, uint16(firstStandIn+path), 0, segment, size)
	addrs := 26
	tcp := 34
	if frame[12] == 0x86 {
		addrs, tcp = 22, 54
	}
	length := 20 + size
	frame[tcp+12] |= marks | map[bool]byte{true: sourceStandsIn, false: destStandsIn}[outgoing == (b.role == RoleClient)]
	binary.BigEndian.PutUint32(frame[tcp+16:], clientPort)
	binary.BigEndian.PutUint16(frame[tcp+16:], packet.Checksum(slices.Concat([]byte{0, 6, byte(length >> 8), byte(length)}, frame[addrs:tcp+length])))
	return frame
}

// sendsBy has the socket send a segment, and returns the path that it takes.
func (b *bench) sendsBy(marks byte, segment packettest.Segment, size int) int {
	b.t.Helper()
	run := &ebpf.RunOptions{Data: b.frame(true, clientPort, 0, segment, size), DataOut: make([]byte, 2000)}
	if _, err := b.objects.VolurEgress.Run(run); err != nil {
		b.t.Fatal(err)
	}
	path := int(b.flow().StandIn) - firstStandIn
	if want := b.standingIn(true, path, marks, segment, size); !bytes.Equal(run.DataOut, want) {
		b.t.Fatalf("got\n% x, want\n% x", run.DataOut, want)
	}
	return path
}

func (b *bench) getsBy(path int, marks byte, segment packettest.Segment, size int) {
	b.t.Helper()
	b.check(b.ingress, b.standingIn(false, path, marks, segment, size), b.frame(false, clientPort, 0, segment, size))
}

// hears has a packet bring a hint about the other end's rack, and expects the hint gone.
func (b *bench) hears(best, other uint8, ties uint64) {
	b.t.Helper()
	plain := b.frame(false, clientPort+1, 0, acking(1, 1), 0)
	hinted := bytes.Clone(plain)
	copy(plain[6:], torMAC)
	copy(hinted[6:12], binary.LittleEndian.AppendUint64(nil, uint64(packet.Hint{Rack: 1, Best: best, Other: other, Ties: ties}.MAC())))
	b.check(b.ingress, hinted, plain)
}

func (b *bench) connectBalanced() int {
	path := b.sendsBy(0, packettest.Segment{Seq: isn, SYN: true}, 0)
	b.getsBy(3, 0, packettest.Segment{Seq: peerISN, Ack: isn + 1, SYN: true}, 0)
	return path
}

func TestAFlowletTakesTheHintedPathAndKeepsItUntilAGap(t *testing.T) {
	eachBalancedBench(t, RoleClient, "volur", func(t *testing.T, b *bench) {
		b.hears(1, 0, 0b0010)
		paths, seq := []int{b.connectBalanced()}, uint32(isn+1)
		for _, step := range []func(){
			func() { b.hears(2, 0, 0b0100) }, // the first data begins a flowlet
			func() { b.hears(3, 0, 0b1000) },
			func() { b.setGap(alwaysAGap) },
			func() { b.hears(0, 1, 0b1011) },                   // an equal is kept
			func() { b.hears(3, 1, 0b1000); b.setFan(0b0111) }, // the best is suspect
			func() { b.setGap(neverAGap); b.setFan(0b0001) },   // a flowlet does not wait for its end to leave one
		} {
			step()
			paths = append(paths, b.sendsBy(0, acking(seq, peerISN+1), 10))
			seq = seq + 10
			b.getsBy(3, 0, acking(peerISN+1, seq), 0)
		}
		if want := []int{1, 2, 2, 3, 3, 1, 0}; !slices.Equal(paths, want) || b.flow().Flowlets != 6 {
			t.Errorf("got %v in %d flowlets, want %v", paths, b.flow().Flowlets, want)
		}
		for _, want := range []Leg{{Way: Way{Port: firstStandIn + 1}, Sent: 1}, {Way: Way{Port: firstStandIn + 2}, Sent: 2}} {
			if ended, _ := b.NextEndedLeg(); ended.Leg.Way.Port != want.Way.Port || ended.Leg.Way.PortIn != firstStandIn+3 || ended.Leg.Sent != want.Sent {
				t.Errorf("got %+v, want %+v", ended.Leg, want)
			}
		}
	})
}

func TestLetFlowDrawsAmongTheUsablePaths(t *testing.T) {
	eachBalancedBench(t, RoleClient, "letflow", func(t *testing.T, b *bench) {
		b.setGap(alwaysAGap)
		b.setFan(0b1101)
		taken := uint64(1) << b.connectBalanced()
		for range 100 {
			taken |= 1 << b.sendsBy(0, acking(isn+1, peerISN+1), 0)
		}
		if status, _ := b.Status(); taken != 0b1101 || status.Queries != 0 {
			t.Errorf("it took %04b and sent %d queries", taken, status.Queries)
		}
	})
}

func TestAStallTakesEachEndOffItsPath(t *testing.T) {
	eachBalancedBench(t, RoleClient, "volur", func(t *testing.T, b *bench) {
		b.hears(1, 2, 0b0010)
		b.connectBalanced()
		first := b.sendsBy(0, acking(isn+1, peerISN+1), 10)
		time.Sleep(stall)
		second := b.sendsBy(stalled, acking(isn+1, peerISN+1), 10)
		b.getsBy(0, stalled, acking(peerISN+1, isn+11), 1400)
		if third := b.sendsBy(0, acking(isn+11, peerISN+1401), 0); first != 1 || second != 2 || third == second {
			t.Errorf("it took %d, %d and %d", first, second, third)
		}
	})
}

func TestAServerBalancesOnceItsClientDoes(t *testing.T) {
	eachBalancedBench(t, RoleServer, "volur", func(t *testing.T, b *bench) {
		b.hears(2, 0, 0b0100)
		b.gets(packettest.Segment{Seq: peerISN, SYN: true}, 0, direct)
		b.sends(packettest.Segment{Seq: isn, Ack: peerISN + 1, SYN: true}, 0, direct)
		b.getsBy(1, 0, acking(peerISN+1, isn+1), 10)
		if path := b.sendsBy(0, acking(isn+1, peerISN+11), 0); path != 2 {
			t.Errorf("it took %d", path)
		}
	})
}

func TestAHostWithoutAPolicyStillUndoesStandIns(t *testing.T) {
	eachBench(t, RoleServer, 8, func(t *testing.T, b *bench) {
		b.getsBy(1, 0, packettest.Segment{Seq: peerISN, SYN: true}, 0)
		b.sends(packettest.Segment{Seq: isn, Ack: peerISN + 1, SYN: true}, 0, direct)
		if way := b.flow().Leg.Way; way.Port != clientPort || way.PortIn != firstStandIn+1 {
			t.Errorf("got %+v", way)
		}
	})
}

func TestChosenPortsLabelsAndPlansAreNotBalanced(t *testing.T) {
	eachBalancedBench(t, RoleClient, "letflow", func(_ *testing.T, b *bench) {
		chosen := b.frame(true, 61440, 0, packettest.Segment{Seq: 1, SYN: true}, 0)
		b.check(b.objects.VolurEgress, chosen, chosen)
		b.connectBalanced()
		if labelled := b.frame(true, clientPort, 7, acking(isn+1, peerISN+1), 0); labelled[12] == 0x86 {
			b.check(b.objects.VolurEgress, labelled, labelled)
		}
		b.agree(isn)
		b.sends(acking(isn+1, peerISN+1), 10, direct)
	})
}

func TestAnEndThatDoesNotAnswerIsTriedOnTheRealPort(t *testing.T) {
	eachBalancedBench(t, RoleClient, "letflow", func(t *testing.T, b *bench) {
		if err := b.SetReroutes(false); err != nil {
			t.Fatal(err)
		}
		var isReal []bool
		send := func(segment packettest.Segment) {
			isReal = append(isReal, b.sendsBy(0, segment, 0) == clientPort-firstStandIn)
		}
		for range 5 {
			send(packettest.Segment{Seq: isn, SYN: true})
		}
		b.gets(packettest.Segment{Seq: peerISN, Ack: isn + 1, SYN: true}, 0, direct)
		send(acking(isn+1, peerISN+1))
		b.getsBy(2, 0, acking(peerISN+1, isn+1), 10)
		send(acking(isn+1, peerISN+11))
		if !slices.Equal(isReal, []bool{false, false, true, false, true, true, false}) {
			t.Errorf("got %v", isReal)
		}
	})
}

func TestAMissingFanIsAskedForOnce(t *testing.T) {
	eachBalancedBench(t, RoleClient, "volur", func(t *testing.T, b *bench) {
		key := b.tuple.WithClientPort(RoleClient, 0)
		wanted := make(chan Tuple, 4)
		b.Fans.Delete(key)
		b.connect()
		b.sends(acking(isn+1, peerISN+1), 10, direct)
		ctx, stop := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- b.WantedFans(ctx, wanted) }()
		got := <-wanted
		stop()
		if <-ended != nil || got != key || len(wanted) != 0 {
			t.Errorf("got %v and %d more", got, len(wanted))
		}
		b.setFan(0b0100)
		if path := b.sendsBy(0, acking(isn+11, peerISN+1), 0); path != 2 {
			t.Errorf("it took %d", path)
		}
	})
}

func TestAnErrorQuotesTheRealPortOfAStandIn(t *testing.T) {
	eachBalancedBench(t, RoleClient, "volur", func(t *testing.T, b *bench) {
		var ip packet.IP
		quoted := packet.Ethernet(b.standingIn(true, 2, 0, acking(1, 1), 100))
		quoted.Parse(len(quoted), &ip)
		run := &ebpf.RunOptions{Data: quoted.AppendComplaint(nil, &ip, ip.Header().Dst, packet.TooBig, 1300), DataOut: make([]byte, 2000)}
		if _, err := b.ingress.Run(run); err != nil {
			t.Fatal(err)
		}
		packettest.Decode(t, run.DataOut)
		if sent := b.frame(true, clientPort, 0, acking(1, 1), 100); !bytes.Contains(run.DataOut, sent[len(sent)-120:][:16]) {
			t.Errorf("got % x", run.DataOut)
		}
	})
}
