package hostd

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/bpf"
	"volur/internal/testkit/property"
	"volur/service/localize"
	"volur/service/protocol"
	"volur/topo/predict"
)

func suspecting(name string) suspects {
	return suspects{{Component: localize.Component{Kind: localize.Switch, Nodes: []string{name}}, Loss: 0.1}}
}

func TestAConnectionLeavesASuspectAndComesHome(t *testing.T) {
	network := predict.Healthy(paper)
	property.Check(t, func(t *rapid.T) {
		port := rapid.Uint16Min(1024).Draw(t, "port")
		c := connectionFromH1(47, rapid.Bool().Draw(t, "ipv6"), port)
		c.home = bpf.Way{Port: uint32(port)}
		there, _, _ := c.paths(network, c.home)
		f := &wayFinder{network: network, connection: c, random: rand.New(rand.NewPCG(uint64(port), 0)), usable: func(uint32) bool { return true }}
		f.suspects = suspecting("tor1")
		if f.roundSuspects(c.home) != c.home {
			t.Fatal("it moves though every way is as bad")
		}
		f.suspects = suspecting(there[1].Switch)
		ways := f.withSpares(f.roundSuspects(c.home), spareCount)
		if slices.ContainsFunc(ways, func(way bpf.Way) bool { return f.riskOf(way) > 0 }) || f.roundSuspects(ways[0]) != ways[0] {
			t.Fatalf("got %v", ways)
		}
		f.suspects = nil
		if f.roundSuspects(ways[0]) != c.home || f.roundSuspects(c.home) != c.home || f.roundSuspects(ways[1]) != ways[1] {
			t.Fatal("it does not go home, or does after a later stall")
		}
	})
}

func TestADetourHasPortsOnlyWhereTheyHelp(t *testing.T) {
	f := &wayFinder{network: predict.Healthy(paper), connection: connectionFromH1(47, false, 0), random: newRandom()}
	for name, helps := range map[string]bool{"agg1": true, "tor1": false, "agg5": false} {
		f.suspects = suspecting(name)
		ports := f.safestPorts()
		if helps != (ports.Count > 0) || slices.ContainsFunc(ports.Ports[:ports.Count], func(port uint16) bool { return f.riskOf(bpf.Way{Port: uint32(port)}) > 0 }) {
			t.Errorf("%s: got %v", name, ports.Ports[:ports.Count])
		}
	}
}

func TestAProbeIsWhatGopacketWouldEncode(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		order := &protocol.ProbeOrder{Id: rapid.Uint32Max(protocol.OrderIDs-1).Draw(t, "id"), SrcPort: rapid.Uint32Max(65535).Draw(t, "port"), Echo: rapid.Bool().Draw(t, "echo")}
		v := volley{ProbeOrder: order, src: paper.HostAddrs(0).V4, dst: paper.HostAddrs(9).V4, sent: 3}
		number := order.GetId()<<8 | 3
		want := gopacket.NewSerializeBuffer()
		tcp := &layers.TCP{SrcPort: layers.TCPPort(order.GetSrcPort()), DstPort: protocol.ProbePort, Seq: number, Ack: number, RST: !order.GetEcho(), ACK: order.GetEcho()}
		_ = tcp.SetNetworkLayerForChecksum(&layers.IPv4{SrcIP: v.src.AsSlice(), DstIP: v.dst.AsSlice()})
		if err := tcp.SerializeTo(want, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}); err != nil || !slices.Equal(v.next()[20:], want.Bytes()) {
			t.Fatalf("got % x, want % x", v.next(), want.Bytes())
		}
	})
}

func TestWhatIsLearntOfRetransmissionsGoesToTheLatest(t *testing.T) {
	c := connectionFromH1(47, false, 40000)
	first := bpf.Way{Port: 40000}
	next := bpf.Way{Port: 2001}
	versions := &scriptedVersions{networks: []*predict.Network{predict.Healthy(paper)}, settled: second(9)}
	l := newLedger(versions)
	l.observe(c, bpf.Leg{Serial: 1, Way: first, Segments: 40, Sent: 40, Resent: 5}, second(1), second(2))
	l.observe(c, bpf.Leg{Serial: 2, Way: next, Segments: 9, Sent: 9, Resent: 1}, second(2), second(3))
	l.judge(c, &bpf.Flow{Needless: 3, Excused: 1})
	l.judge(c, &bpf.Flow{Needless: 3, Excused: 1})
	got := map[float64][3]float64{}
	for _, count := range l.takeReport(second(9)) {
		got[count.GetSent()] = [3]float64{count.GetNeedless(), count.GetExcused(), float64(count.GetAgeNs()) / 1e9}
	}
	if got[9] != [3]float64{1, 1, 6} || got[40] != [3]float64{2, 0, 7} {
		t.Errorf("got %v", got)
	}
}

func TestAWayThatOnlyCarriedAProbeOfTCPsIsNotBlamed(t *testing.T) {
	c := connectionFromH1(47, false, 40000)
	lossy := bpf.Way{Port: 40000}
	spare := bpf.Way{Port: 2001}
	l := newLedger(&scriptedVersions{networks: []*predict.Network{predict.Healthy(paper)}})
	l.observe(c, bpf.Leg{Serial: 1, Way: lossy, Segments: 40, Sent: 40}, second(1), second(2))
	l.observe(c, bpf.Leg{Serial: 2, Way: spare, Segments: 1, Sent: 1, Inherited: 1}, second(1), second(2))
	l.observe(c, bpf.Leg{Serial: 3, Way: lossy, Segments: 5, Sent: 5, Inherited: 5}, second(1), second(2))
	if slices.ContainsFunc(l.unsettled, func(s sample) bool { return s.retransmitted > 0 && s.way == spare }) || c.retransmitted != 6 {
		t.Errorf("got %+v", l.unsettled)
	}
}
