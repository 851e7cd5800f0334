package bpf

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"testing"
	"time"

	"github.com/cilium/ebpf"

	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/sandbox"
	"volur/topo/forward"
)

const clientPort, serverPort, probePort, isn, peerISN = 40000, 80, 7402, 0xffffff00, 7000

// A bench is the programs of one end of a connection. Frames come from gopacket, so comparing with
// one that it encodes checks the rewriting and the checksums at once.
type bench struct {
	*Host
	t       *testing.T
	ingress *ebpf.Program
	tuple   Tuple
	role    uint8
}

func eachBench(t *testing.T, role uint8, connections int, test func(*testing.T, *bench)) {
	eachBenchWith(t, role, HostOptions{Connections: connections}, test)
}

func eachBenchWith(t *testing.T, role uint8, options HostOptions, test func(*testing.T, *bench)) {
	sandbox.Require(t)
	for _, family := range [][2]string{{"10.0.1.2", "10.0.2.2"}, {"fd10:1::2", "fd10:2::2"}} {
		for _, hook := range []string{"tc", "xdp"} {
			t.Run(family[0]+" "+hook, func(t *testing.T) {
				h, err := LoadHost(options)
				if err != nil || h.SetReroutes(true) != nil {
					t.Fatal(err)
				}
				defer h.Close()
				b := &bench{Host: h, t: t, role: role, ingress: map[string]*ebpf.Program{"tc": h.objects.VolurIngress, "xdp": h.objects.VolurXdp}[hook]}
				b.tuple = NewTuple(netip.AddrPortFrom(netip.MustParseAddr(family[0]), serverPort), netip.AddrPortFrom(netip.MustParseAddr(family[1]), serverPort)).WithClientPort(role, clientPort)
				test(t, b)
			})
		}
	}
}

func (b *bench) frame(outgoing bool, port uint16, label uint32, segment packettest.Segment, size int) []byte {
	local, remote := b.tuple.WithClientPort(b.role, port).Ends()
	h := forward.Header{Src: local.Addr(), Dst: remote.Addr(), Proto: forward.TCP, SrcPort: local.Port(), DstPort: remote.Port()}
	if !outgoing {
		h = h.Reply()
	}
	h.FlowLabel = label
	return packettest.Spec{Header: h, Segment: segment, Payload: make([]byte, size)}.Bytes()
}

func (b *bench) check(program *ebpf.Program, frame, want []byte) {
	b.t.Helper()
	const next, xdpPass = 1<<32 - 1, 2
	run := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, 2000)}
	if verdict, err := program.Run(run); err != nil || verdict != next && verdict != xdpPass || !bytes.Equal(run.DataOut, want) {
		b.t.Fatalf("verdict %d, %v; got\n% x, want\n% x", verdict, err, run.DataOut, want)
	}
}

// sends has the socket send a segment, and expects it on the wire by a way.
func (b *bench) sends(segment packettest.Segment, size int, way Way) {
	b.t.Helper()
	b.check(b.objects.VolurEgress, b.frame(true, clientPort, 0, segment, size), b.frame(true, uint16(way.Port), way.LabelOut, segment, size))
}

// gets has a segment come by a way, and expects it at the socket.
func (b *bench) gets(segment packettest.Segment, size int, way Way) {
	b.t.Helper()
	b.check(b.ingress, b.frame(false, uint16(way.Port), way.LabelIn, segment, size), b.frame(false, clientPort, way.LabelIn, segment, size))
}

func (b *bench) flow() Flow {
	flow, _ := b.Flows.Get(b.tuple)
	return flow
}

var direct = Way{Port: clientPort}

func acking(seq, ack uint32) packettest.Segment { return packettest.Segment{Seq: seq, Ack: ack} }

func (b *bench) connect() {
	b.sends(packettest.Segment{Seq: isn, SYN: true}, 0, direct)
	b.gets(packettest.Segment{Seq: peerISN, Ack: isn + 1, SYN: true}, 0, direct)
}

// agree installs a plan with two spares, as hostd would.
func (b *bench) agree(isn uint32) []Way {
	ways := []Way{direct, {Port: 2001}, {Port: 2002}}
	if local, _ := b.tuple.Ends(); local.Addr().Is6() {
		ways = []Way{direct, {Port: clientPort, LabelOut: 11, LabelIn: 12}, {Port: clientPort, LabelOut: 21, LabelIn: 22}}
	}
	plan := Plan{Isn: isn, Serial: 1, Count: 3, Ways: [4]Way{ways[0], ways[1], ways[2]}}
	for _, port := range []uint16{2001, 2002} {
		if b.Plans.Put(b.tuple, plan) != nil || b.Aliases.Put(b.tuple.WithClientPort(b.role, port), Alias{LocalPort: b.tuple.LocalPort, RemotePort: b.tuple.RemotePort}) != nil {
			b.t.Fatal("the tables are full")
		}
	}
	return ways
}

func TestSYNDataAndFINAreCountedAcrossTheWrap(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		b.sends(packettest.Segment{Seq: isn, SYN: true}, 0, direct)
		b.connect()
		b.sends(acking(isn+1, peerISN+1), 0, direct)
		b.sends(acking(isn+1, peerISN+1), 1000, direct)
		b.sends(acking(isn+1, peerISN+1), 1000, direct)
		b.sends(packettest.Segment{Seq: isn + 1001 - 1<<32, Ack: peerISN + 1, FIN: true}, 0, direct)
		flow := b.flow()
		if flow.Leg.Segments != 6 || flow.Leg.Sent != 5 || flow.Leg.Resent != 2 || flow.Closed() {
			t.Errorf("got %+v", flow)
		}
		b.gets(packettest.Segment{Seq: peerISN + 1, Ack: isn + 1002 - 1<<32, FIN: true}, 0, direct)
		flow = b.flow()
		if !flow.Closed() {
			t.Errorf("not closed: %+v", flow)
		}
		b.sends(packettest.Segment{Seq: 5, SYN: true}, 0, direct)
		if ended, _ := b.NextEndedLeg(); ended.Leg != flow.Leg || b.flow().Leg.Sent != 1 {
			t.Errorf("a new connection on the tuple left %+v", ended)
		}
	})
}

const stall = 3 * time.Millisecond

func TestARetransmissionAfterSilenceTakesTheNextSpare(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		syn := packettest.Segment{Seq: isn, SYN: true}
		ways := b.agree(isn)
		for _, way := range append(ways, direct) {
			b.sends(syn, 0, way)
			time.Sleep(stall)
		}
		if first, _ := b.NextEndedLeg(); first.Leg.Sent != 1 || first.Leg.Resent != 0 || b.flow().Leg.Inherited != 1 || b.flow().EarlierResent != 2 {
			t.Errorf("the legs are %+v and %+v", first.Leg, b.flow())
		}
		if b.SetReroutes(false) == nil {
			b.sends(syn, 0, direct)
		}
	})
}

func TestAMoveIsUndoneIfTheOldWayAnswersFirst(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		b.connect()
		ways := b.agree(isn)
		b.sends(acking(isn+1, peerISN+1), 10, direct)
		time.Sleep(stall)
		b.sends(acking(isn+1, peerISN+1), 10, ways[1])
		b.gets(acking(peerISN+1, isn+11), 0, direct)
		b.sends(acking(isn+11, peerISN+1), 0, direct)
		if status, _ := b.Status(); status.Moves != 1 || status.MovesUndone != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestTheServerFollowsAndStillAcceptsTheOldWay(t *testing.T) {
	eachBench(t, RoleServer, 8, func(_ *testing.T, b *bench) {
		ways := b.agree(peerISN)
		b.gets(packettest.Segment{Seq: peerISN, SYN: true}, 0, ways[1]) // the first SYN was lost
		b.sends(packettest.Segment{Seq: isn, Ack: peerISN + 1, SYN: true}, 0, ways[1])
		b.gets(acking(peerISN+1, isn+1), 1400, ways[2])
		b.sends(acking(isn+1, peerISN+1401), 0, ways[2])
		b.gets(acking(peerISN+1, isn+1), 1400, ways[1])
		b.gets(acking(peerISN+1, isn+1), 1400, direct)
	})
}

func TestAPlanIsNotForTheNextConnectionOnItsTuple(t *testing.T) {
	eachBench(t, RoleClient, 8, func(_ *testing.T, b *bench) {
		b.agree(isn + 1)
		for range 2 {
			b.sends(packettest.Segment{Seq: isn, SYN: true}, 0, direct)
			time.Sleep(stall)
		}
	})
}

func TestPlacedAndClashingConnectionsGetAnotherPort(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		if err := b.Placements.Put(b.tuple.WithClientPort(RoleClient, 0), Placement{Count: 1, Ports: [256]uint16{3000}}); err != nil {
			t.Fatal(err)
		}
		b.sends(packettest.Segment{Seq: isn, SYN: true}, 0, Way{Port: 3000})
		b.gets(packettest.Segment{Seq: peerISN, Ack: isn + 1, SYN: true}, 0, Way{Port: 3000})

		// Now a socket binds that very port.
		if _, err := b.objects.VolurEgress.Run(&ebpf.RunOptions{Data: b.frame(true, 3000, 0, packettest.Segment{Seq: 1, SYN: true}, 0)}); err != nil {
			t.Fatal(err)
		}
		clashing, _ := b.Flows.Get(b.tuple.WithClientPort(RoleClient, 3000))
		if status, _ := b.Status(); clashing.BasePort == 3000 || !MayAlias(uint32(clashing.BasePort), serverPort) || status.Unplaced != 1 {
			t.Errorf("it has port %d: %+v", clashing.BasePort, status)
		}
		b.gets(acking(peerISN+1, isn+1), 10, Way{Port: 3000})
		b.check(b.ingress, b.frame(false, clashing.BasePort, 0, acking(1, 2), 0), b.frame(false, 3000, 0, acking(1, 2), 0))
	})
}

func TestADetourLeavesAChosenPortAlone(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		if err := b.Placements.Put(b.tuple.WithClientPort(RoleClient, 0), Placement{Count: 2, IsDetour: 1, Ports: [256]uint16{3000, 3001}}); err != nil {
			t.Fatal(err)
		}
		chosen := b.frame(true, 61440, 0, packettest.Segment{Seq: 1, SYN: true}, 0)
		b.check(b.objects.VolurEgress, chosen, chosen)
		b.sends(packettest.Segment{Seq: isn, SYN: true}, 0, Way{Port: 3000})
	})
}

func TestAnErrorQuotesTheSocketsPorts(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		b.agree(isn)
		complaint := func(quoted packet.Ethernet) []byte {
			var ip packet.IP
			quoted.Parse(len(quoted), &ip)
			return quoted.AppendComplaint(nil, &ip, ip.Header().Dst, packet.TooBig, 1300)
		}
		onWire := b.frame(true, 2001, 0, acking(1, 1), 100)
		mended := bytes.Clone(onWire) // but for the quoted checksum, which nothing reads
		binary.BigEndian.PutUint16(mended[len(mended)-120:], clientPort)
		packettest.Decode(t, complaint(mended))
		b.check(b.ingress, complaint(onWire), complaint(mended))
	})
}

func TestAFullTableIsCountedAndChangesNothing(t *testing.T) {
	eachBench(t, RoleClient, 1, func(t *testing.T, b *bench) {
		b.connect()
		other := b.frame(true, clientPort+1, 0, packettest.Segment{Seq: 1, SYN: true}, 0)
		b.check(b.objects.VolurEgress, other, other)
		if status, _ := b.Status(); status.Untracked != 1 || status.Opened != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestRetransmissionsAreToldNeedlessOrExcused(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		b.connect()
		const seq = isn + 1
		answer := func(ece bool, blocks ...uint32) {
			b.gets(packettest.Segment{Seq: peerISN + 1, Ack: seq + 10, ECE: ece, SACK: blocks}, 0, direct)
		}
		for i, step := range []struct {
			do                func()
			needless, excused uint32
		}{
			{func() { answer(false, seq+20, seq+30) }, 0, 0},
			{func() { answer(false, seq, seq+10) }, 1, 0},
			{func() { answer(false, seq+20, seq+30, seq+20, seq+50) }, 2, 0},
			{func() { answer(false, seq+40, seq+50, seq+20, seq+30) }, 2, 0},
			{func() { answer(true) }, 2, 1},  // the ACK after it is marked
			{func() { answer(false) }, 2, 2}, // the one before it was
			{func() { answer(false) }, 2, 2},
		} {
			b.sends(acking(seq, peerISN+1), 100, direct)
			step.do()
			if b.flow().Needless != step.needless || b.flow().Excused != step.excused {
				t.Errorf("after step %d: %+v", i, b.flow())
			}
		}
	})
}

func TestOnlyIntactProbesAreCounted(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		const order = 0xabcdef
		for _, index := range []uint32{0, 4, 9} {
			frame := b.frame(false, probePort, 0, packettest.Segment{Seq: order<<8 | index, RST: true}, 0)
			if index == 9 {
				frame[len(frame)-8] ^= 1
			}
			b.check(b.ingress, frame, frame)
		}
		other := b.frame(false, probePort+1, 0, packettest.Segment{Seq: order << 8, RST: true}, 0)
		b.check(b.ingress, other, other)
		want := Arrivals{Reach: 5, Count: 2}
		if local, _ := b.tuple.Ends(); local.Addr().Is6() {
			want = Arrivals{}
		}
		if got := b.Arrivals(order); got != want {
			t.Errorf("got %+v", got)
		}
	})
}
