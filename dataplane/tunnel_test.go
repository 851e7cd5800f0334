package dataplane_test

import (
	"bytes"
	"maps"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/dataplane/packet"
	"volur/internal/testkit/property"
	"volur/topo/graph"
)

const tunnelKey = 0x01020304

var (
	machineAddrs = [2]netip.Addr{netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")}
	machineMACs  = [2][6]byte{{2, 0, 0, 0, 7, 1}, {2, 0, 0, 0, 7, 2}}
)

// onMachine returns one of two machines' planes, with a direction tunnelled to the other.
func onMachine(t tester, topology *graph.Topology, index int, out graph.Direction, inUDP bool) (*rig, *memdev.Device) {
	underlay := memdev.New(1)
	return onUnderlay(t, topology, index, out, inUDP, underlay), underlay
}

func onUnderlay(
	t tester, topology *graph.Topology, index int, out graph.Direction, inUDP bool, underlay *memdev.Device,
) *rig {
	r := newRig(t, topology, func(config *dataplane.Config) {
		config.Tunnels = []dataplane.Tunnel{{
			Out:      out,
			Underlay: underlay,
			MAC:      packet.MACOf(machineMACs[index]),
			Local:    machineAddrs[index],
			Remote:   machineAddrs[1-index],
			Key:      tunnelKey,
			InUDP:    inUDP,
		}}
		if topology.Links[out.Link].Ends[1-out.Side].IsHost {
			config.Attachments = config.Attachments[:c]
		}
	})
	r.SetNextHop(machineAddrs[1-index], packet.MACOf(machineMACs[1-index]))
	return r
}

// wrapped is gopacket's encoding of a frame from the second machine to the first.
func wrapped(t tester, gre layers.GRE, frame []byte) []byte {
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
		&layers.Ethernet{DstMAC: machineMACs[0][:], SrcMAC: machineMACs[1][:], EthernetType: layers.EthernetTypeIPv4},
		&layers.IPv4{
			Version:  4,
			TTL:      64,
			Protocol: layers.IPProtocolGRE,
			SrcIP:    machineAddrs[1].AsSlice(),
			DstIP:    machineAddrs[0].AsSlice(),
		},
		&gre,
		gopacket.Payload(frame))
	if err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

var ourGRE = layers.GRE{KeyPresent: true, Key: tunnelKey, Protocol: layers.EthernetTypeTransparentEthernetBridging}

func TestATunnelCarriesWhatALinkInMemoryWould(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := chain(t, "delay: 1ms")
		inUDP := rapid.Bool().Draw(t, "in UDP")
		size := rapid.OneOf(rapid.IntRange(60, 1514), rapid.IntRange(3700, 9014)).Draw(t, "size")
		outs := [2]graph.Direction{middle, middle.Reversed()}
		if rapid.Bool().Draw(t, "the host is alone") {
			outs = [2]graph.Direction{topology.TowardsHost(c), topology.TowardsHost(c).Reversed()}
		}
		near, nearNIC := onMachine(t, topology, 0, outs[0], inUDP)
		far, farNIC := onMachine(t, topology, 1, outs[1], inUDP)
		nearNIC.Peer, farNIC.Peer = farNIC, nearNIC
		whole := newRig(t, topology)
		there := whole.udp(a, c, size).Bytes()
		back := whole.udp(c, a, size).Bytes()
		near.send(a, 1, there)
		far.send(c, 1, back)
		for range 4 {
			near.pass(time.Millisecond)
			far.pass(time.Millisecond)
		}
		for _, pair := range []struct{ got, want [][]byte }{
			{far.hosts[c].Take(), whole.exchange(a, there)[c]},
			{near.hosts[a].Take(), whole.exchange(c, back)[a]},
		} {
			if len(pair.got) != 1 || !bytes.Equal(pair.got[0], pair.want[0]) {
				t.Fatalf("got %d frames, or other bytes; drops are %v and %v", len(pair.got), near.drops(), far.drops())
			}
		}
		if count := near.TunnelCounts()[machineAddrs[1]]; count != (dataplane.TunnelCount{Sent: 1, Received: 1}) {
			t.Errorf("the tunnel counts %+v", count)
		}
	})
}

func TestOthersReadOurGRE(t *testing.T) {
	for _, inUDP := range []bool{false, true} {
		r, nic := onMachine(t, chain(t, ""), 0, middle, inUDP)
		ports := map[layers.UDPPort]bool{}
		for i := range 200 {
			spec := r.udp(a, c, 100)
			spec.SrcPort += uint16(i % 100)
			r.exchange(a, spec.Bytes())
			decoded := gopacket.NewPacket(nic.Take()[0], layers.LayerTypeEthernet, gopacket.Default)
			outer, _ := decoded.NetworkLayer().(*layers.IPv4)
			payload := outer.Payload
			outerUDP, _ := decoded.Layer(layers.LayerTypeUDP).(*layers.UDP)
			if inUDP && outerUDP.DstPort == 4754 && outerUDP.SrcPort >= 49152 && int(outerUDP.Length) == len(payload) {
				payload = outerUDP.Payload
				ports[outerUDP.SrcPort] = true
			}
			inner := gopacket.NewPacket(payload, layers.LayerTypeGRE, gopacket.Default)
			gre, _ := inner.Layer(layers.LayerTypeGRE).(*layers.GRE)
			udp, _ := inner.Layer(layers.LayerTypeUDP).(*layers.UDP)
			if udp == nil || gre.Key != tunnelKey || len(gre.Payload) != 100 || uint16(udp.SrcPort) != spec.SrcPort ||
				!outer.DstIP.Equal(net.IP(machineAddrs[1].AsSlice())) ||
				!(*packet.Head)(decoded.Data()).ChecksumHolds() {
				t.Fatalf("got %v%v", decoded, inner)
			}
		}
		if inUDP && (len(ports) < 95 || len(ports) > 100) {
			t.Errorf("100 flows have %d source ports", len(ports))
		}
	}
}

func TestBadTunnelPacketsAreCounted(t *testing.T) {
	r, nic := onMachine(t, chain(t, ""), 0, middle, false)
	spec := r.udp(c, a, 100)
	spec.DstMAC = r.topology.SwitchAddrs(0).MAC()
	frame := spec.Bytes()
	otherKey := ourGRE
	noKey := ourGRE
	withOptions := ourGRE
	otherKey.Key = 9
	noKey.KeyPresent = false
	withOptions.SeqPresent = true
	withOptions.ChecksumPresent = true
	valid := wrapped(t, ourGRE, frame)
	flipped := wrapped(t, ourGRE, frame)
	flipped[22] ^= 1
	packets := [][]byte{
		valid,
		wrapped(t, otherKey, frame),
		wrapped(t, withOptions, frame),
		wrapped(t, noKey, frame),
		flipped,
		wrapped(t, ourGRE, frame[:13]),
	}
	for length := 34; length < len(valid); length++ {
		packets = append(packets, valid[:length])
	}
	for _, p := range append(packets, valid) {
		nic.Deliver(0, p)
	}
	r.pass(time.Millisecond)
	want := map[string]int{"wrong_key": 1, "bad_tunnel": 3 + len(valid) - 34}
	if got := len(r.hosts[a].Take()); got != 3 || !maps.Equal(r.drops(), want) {
		t.Errorf("%d frames came; drops are %v", got, r.drops())
	}
}

func TestATunnelWithoutANextHopCountsItsDrops(t *testing.T) {
	r := newRig(t, chain(t, ""), func(config *dataplane.Config) {
		config.Tunnels = []dataplane.Tunnel{
			{Out: middle, Underlay: memdev.New(1), Local: machineAddrs[0], Remote: machineAddrs[1]},
		}
	})
	r.exchange(a, r.udp(a, c, 100).Bytes())
	if !maps.Equal(r.drops(), map[string]int{"underlay": 1}) {
		t.Errorf("drops are %v", r.drops())
	}
}

func FuzzTunnel(f *testing.F) {
	f.Add(wrapped(f, ourGRE, make([]byte, 60)))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, nic := onMachine(t, chain(t, ""), 0, middle, false)
		nic.Deliver(0, data[:min(len(data), 9100)])
		r.pass(time.Second) // The rig checks that it is accounted for.
	})
}
