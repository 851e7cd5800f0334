package probe

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/kernel"
	"volur/internal/testkit/property"
	"volur/service/protocol"
)

// encode has gopacket encode a train's next probe.
func encode(t *rapid.T, probes *train) []byte {
	order := probes.order
	sequence := order.GetId()<<8 | probes.sent()
	tcp := &layers.TCP{
		SrcPort: layers.TCPPort(order.GetSrcPort()),
		DstPort: protocol.ProbePort,
		Seq:     sequence,
		Ack:     sequence,
		RST:     !order.GetEcho(),
		ACK:     order.GetEcho(),
	}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{
		Version:  4,
		TOS:      2,
		Flags:    layers.IPv4DontFragment,
		TTL:      64,
		Protocol: layers.IPProtocolTCP,
		SrcIP:    probes.src.AsSlice(),
		DstIP:    probes.dst.AsSlice(),
	}
	headers := 40
	if order.GetIpv6() {
		headers = 60
		tcp.Ack = order.GetFlowLabel()
		ip = &layers.IPv6{
			Version:      6,
			TrafficClass: 2,
			FlowLabel:    order.GetFlowLabel(),
			NextHeader:   layers.IPProtocolTCP,
			HopLimit:     64,
			SrcIP:        probes.src.AsSlice(),
			DstIP:        probes.dst.AsSlice(),
		}
	}

	_ = tcp.SetNetworkLayerForChecksum(ip)
	padding := make(gopacket.Payload, max(0, int(order.GetBytes())-headers))
	packet := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(packet, options, ip, tcp, padding); err != nil {
		t.Fatal(err)
	}
	if !order.GetIpv6() {
		clear(packet.Bytes()[10:12]) // The kernel fills in the header's checksum.
	}
	return packet.Bytes()
}

func TestAProbeIsWhatGopacketWouldEncode(t *testing.T) {
	buffer := new(packetBuffer)
	property.Check(t, func(t *rapid.T) {
		ipv6 := rapid.Bool().Draw(t, "ipv6")
		probes := &train{
			order: &protocol.ProbeOrder{
				Id:        rapid.Uint32Max(protocol.OrderIDs-1).Draw(t, "id"),
				SrcPort:   rapid.Uint32Max(65535).Draw(t, "port"),
				Echo:      !ipv6 && rapid.Bool().Draw(t, "echo"),
				Bytes:     rapid.Uint32Max(maxPacketLen).Draw(t, "bytes"),
				Ipv6:      ipv6,
				FlowLabel: rapid.Uint32Max(1<<20-1).Draw(t, "label"),
			},
			src:    hostdtest.Paper.HostAddrs(0).Of(ipv6),
			dst:    hostdtest.Paper.HostAddrs(9).Of(ipv6),
			leftAt: make([]int64, rapid.IntRange(0, 255).Draw(t, "sent")),
		}
		if got, want := probes.nextPacket(buffer), encode(t, probes); !slices.Equal(got, want) {
			t.Fatalf("got % x, want % x", got, want)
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
		"too high a flow label":     {Src: "h1", Dst: "h48", FlowLabel: 1 << 20},
		"an echo over IPv6":         {Src: "h1", Dst: "h48", Echo: true, Ipv6: true},
		"a negative interval":       {Src: "h1", Dst: "h48", IntervalNs: -1},
		"too long a train":          {Src: "h1", Dst: "h48", Count: 12, IntervalNs: 100e6},
		"a length that overflows":   {Src: "h1", Dst: "h48", Count: 3, IntervalNs: math.MaxInt64},
	} {
		sockets := rawSockets{}
		if _, err := prober.prepare(hostdtest.Paper, order, sockets); err == nil || len(sockets) != 0 {
			t.Errorf("%s: got %v, with %d sockets", name, err, len(sockets))
		}
		sockets.close()
	}
}

func TestEachTrainKeepsItsPaceAndEndsWithinASecond(t *testing.T) {
	orders := rapid.Custom(func(t *rapid.T) *protocol.ProbeOrder {
		return &protocol.ProbeOrder{
			Count:      rapid.Uint32Max(20).Draw(t, "count"),
			IntervalNs: rapid.Int64Range(0, 2e9).Draw(t, "interval"),
			Burst:      rapid.Bool().Draw(t, "burst"),
		}
	}).Filter(func(order *protocol.ProbeOrder) bool { return check(order) == nil })

	property.Check(t, func(t *rapid.T) {
		var trains []*train
		for _, order := range rapid.SliceOfN(orders, 1, 5).Draw(t, "orders") {
			trains = append(trains, &train{order: order})
		}
		phase := func(limit time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(0, int64(limit)-1).Draw(t, "phase"))
		}

		times := map[*train][]time.Duration{}
		var last time.Duration
		for _, d := range schedule(trains, phase) {
			if d.after < last || d.after > time.Second {
				t.Fatalf("a probe leaves at %v, after one at %v", d.after, last)
			}
			last = d.after
			times[d.train] = append(times[d.train], d.after)
		}
		for _, probes := range trains {
			got := times[probes]
			isRight := len(got) == int(probes.order.GetCount())
			for i, at := range got {
				isRight = isRight && got[0] < intervalOf(probes.order)
				isRight = isRight && at-got[0] == time.Duration(i)*gapOf(probes.order)
			}
			if !isRight {
				t.Fatalf("%v leaves at %v", probes.order, got)
			}
		}
	})
}

// fakePrograms has the two maps of probes in memory.
type fakePrograms struct {
	totals map[uint32]bpf.Arrivals
	queue  []bpf.ProbeArrival
}

func (f *fakePrograms) Arrivals(id uint32) bpf.Arrivals { return f.totals[id] }

func (f *fakePrograms) NextArrival() (arrival bpf.ProbeArrival, found bool) {
	if len(f.queue) == 0 {
		return arrival, false
	}
	arrival = f.queue[0]
	f.queue = f.queue[1:]
	return arrival, true
}

func TestEachCountHasAllArrivalsSoFar(t *testing.T) {
	// Nothing has arrived of order 8. Order 7 has lost some times, and order 9 its totals.
	now := kernel.Monotonic()
	programs := &fakePrograms{
		totals: map[uint32]bpf.Arrivals{7: {Count: 4, MinSent: 6}},
		queue:  []bpf.ProbeArrival{{Batch: 7, Number: 2, At: now, IsMarked: 1}, {Batch: 9, Number: 1, At: now}},
	}
	prober := New(nil, programs)
	orders := []*protocol.ProbeOrder{{Id: 8}, {Id: 7}, {Id: 9}}
	prober.Count(orders)
	programs.queue = []bpf.ProbeArrival{{Batch: 7, Number: 0, At: now + 1}, {Batch: 7, Number: 2, At: now + 2}}

	got := prober.Count(orders)
	if !slices.Equal(got.GetCounts(), []uint32{0, 4, 1}) || !slices.Equal(got.GetReaches(), []uint32{0, 6, 2}) {
		t.Errorf("got %v", got)
	}
	at := int64(now)
	for i, want := range []*protocol.ProbeTimes{
		{},
		{AtNs: []int64{at + 1, 0, at}, Marked: []uint32{2}},
		{AtNs: []int64{0, at}},
	} {
		times := got.GetTimes()[i]
		if !slices.Equal(times.GetAtNs(), want.GetAtNs()) || !slices.Equal(times.GetMarked(), want.GetMarked()) {
			t.Errorf("got %v, want %v", times, want)
		}
	}
}

func TestAnOrderIsAsOldAsItsFirstArrival(t *testing.T) {
	arrival := bpf.ProbeArrival{Batch: 7, At: kernel.Monotonic() - uint64(time.Minute)}
	prober := New(nil, &fakePrograms{queue: []bpf.ProbeArrival{arrival}})
	prober.Collect()
	if age := prober.KnownFor(&protocol.ProbeOrder{Id: 7}); age < time.Minute {
		t.Errorf("got %v", age)
	}
}

func TestTheLogForgetsOrdersByAgeAndByNumber(t *testing.T) {
	var l log
	l.add(bpf.ProbeArrival{Batch: 1})
	l.add(bpf.ProbeArrival{Batch: 2})
	l.expire(uint64(maxGenerationAge))
	l.of(1, uint64(maxGenerationAge))
	now := 2 * uint64(maxGenerationAge)
	if len(l.of(1, now).arrivals) != 1 || len(l.of(2, now).arrivals) != 0 {
		t.Error("the order in use was forgotten, or the other was not")
	}

	for id := range uint32(2 * maxGenerationSize) {
		l.add(bpf.ProbeArrival{Batch: id, At: now})
	}
	if orders := len(l.current) + len(l.previous); orders > maxGenerationSize {
		t.Errorf("the log has %d orders", orders)
	}
}
