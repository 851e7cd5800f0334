package probe

import (
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/internal/testkit/property"
	"volur/service/protocol"
)

func TestAProbeIsWhatGopacketWouldEncode(t *testing.T) {
	const alreadySent = 3
	src := hostdtest.Paper.HostAddrs(0).V4
	dst := hostdtest.Paper.HostAddrs(9).V4

	property.Check(t, func(t *rapid.T) {
		order := &protocol.ProbeOrder{
			Id:      rapid.Uint32Max(protocol.OrderIDs-1).Draw(t, "id"),
			SrcPort: rapid.Uint32Max(65535).Draw(t, "port"),
			Echo:    rapid.Bool().Draw(t, "echo"),
		}
		probes := train{order: order, src: src, dst: dst, sent: alreadySent}
		got := probes.nextPacket()[ipHeaderLen:]

		sequence := order.GetId()<<8 | alreadySent
		tcp := &layers.TCP{
			SrcPort: layers.TCPPort(order.GetSrcPort()),
			DstPort: protocol.ProbePort,
			Seq:     sequence,
			Ack:     sequence,
			RST:     !order.GetEcho(),
			ACK:     order.GetEcho(),
		}
		_ = tcp.SetNetworkLayerForChecksum(&layers.IPv4{SrcIP: src.AsSlice(), DstIP: dst.AsSlice()})
		want := gopacket.NewSerializeBuffer()
		err := tcp.SerializeTo(want, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true})
		if err != nil || !slices.Equal(got, want.Bytes()) {
			t.Fatalf("got % x, want % x", got, want.Bytes())
		}
	})
}

func TestABadOrderIsRefusedBeforeASocketIsOpened(t *testing.T) {
	prober := New(hostdtest.Hosts("h1"), nil)
	for name, order := range map[string]*protocol.ProbeOrder{
		"a host that is not served": {Src: "h2", Dst: "h48"},
		"an unknown destination":    {Src: "h1", Dst: "h99"},
		"too many probes":           {Src: "h1", Dst: "h48", Count: protocol.MaxProbesPerOrder + 1},
		"too high an ID":            {Src: "h1", Dst: "h48", Id: protocol.OrderIDs},
		"too high a port":           {Src: "h1", Dst: "h48", SrcPort: 1 << 16},
	} {
		sockets := rawSockets{}
		if _, err := prober.prepare(hostdtest.Paper, order, sockets); err == nil || len(sockets) != 0 {
			t.Errorf("%s: got %v, with %d sockets", name, err, len(sockets))
		}
		sockets.close()
	}
}

func TestArrivalsAreCountedOrderByOrder(t *testing.T) {
	arrivals := map[uint32]bpf.Arrivals{7: {Count: 4, MinSent: 6}}
	prober := New(nil, func(id uint32) bpf.Arrivals { return arrivals[id] })

	got := prober.Count([]*protocol.ProbeOrder{{Id: 8}, {Id: 7}})
	if !slices.Equal(got.GetCounts(), []uint32{0, 4}) || !slices.Equal(got.GetReaches(), []uint32{0, 6}) {
		t.Errorf("got %v", got)
	}
}
