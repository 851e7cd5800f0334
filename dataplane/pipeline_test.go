package dataplane_test

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
	"volur/topo/predict"
)

func TestPacketsArriveWholeByThePredictedPath(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		wirings := []func(*dataplane.Config){func(*dataplane.Config) {}, onVeths, twoWorkers}
		r := newRig(t, topology, rapid.SampledFrom(wirings).Draw(t, "wiring"))
		for range 5 {
			spec := packettest.Routed(topology, graphtest.Header(t, topology))
			spec.Options = rapid.Bool().Draw(t, "options")
			spec.Payload = rapid.SliceOfN(rapid.Byte(), 20, 100).Draw(t, "payload")
			src, _ := topology.Owner(spec.Src)
			dst, _ := topology.Owner(spec.Dst)
			path, _ := predict.Healthy(topology).Predict(spec.Header)
			for i, hop := range path {
				spec.TTL = uint8(i + 1)
				answers := r.exchange(src.Index, spec.Bytes())[src.Index]
				if len(answers) != 1 || hop.IP.IsValid() && sourceOf(t, answers[0]) != hop.IP.String() {
					t.Fatalf("hop %d should be %v; the answers are %x", i+1, hop, answers)
				}
			}
			spec.TTL++
			got := r.exchange(src.Index, spec.Bytes())[dst.Index]
			spec.TTL = 1
			spec.DstMAC = topology.HostAddrs(dst.Index).MAC()
			spec.SrcMAC = topology.SwitchAddrs(topology.Hosts[dst.Index].Switch).MAC()
			if len(got) != 1 || !bytes.Equal(got[0], spec.Bytes()) {
				t.Fatalf("got %x, want %x", got, spec.Bytes())
			}
		}
	})
}

func sourceOf(t rapid.TB, frame []byte) string {
	return packettest.Decode(t, frame).NetworkLayer().NetworkFlow().Src().String()
}

func icmpOf(t *testing.T, frame []byte) string {
	decoded := packettest.Decode(t, frame)
	if v4, isV4 := decoded.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); isV4 {
		return v4.TypeCode.String()
	}
	v6, _ := decoded.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	return v6.TypeCode.String()
}

func TestSwitchesAnswerAndCountWhatTheyDoNotForward(t *testing.T) {
	to := func(addr string, proto forward.Proto) func(*packettest.Spec) {
		return func(s *packettest.Spec) {
			s.Dst, s.Proto = netip.MustParseAddr(addr), proto
			if s.Dst.Is6() {
				s.Src = netip.MustParseAddr("fd10:1::2")
			}
		}
	}
	big := func(s *packettest.Spec) { s.Payload = make([]byte, 1473) }
	expiredFragment := func(s *packettest.Spec) { s.TTL, s.Fragment = 1, packettest.Later }
	bigIPv6 := func(s *packettest.Spec) {
		big(s)
		to("fd10:2::2", forward.UDP)(s)
	}
	bigWithoutDF := func(s *packettest.Spec) {
		big(s)
		s.MayFragment = true
	}
	for name, test := range map[string]struct {
		change       func(*packettest.Spec)
		answer, drop string
	}{
		"ping to the gateway":  {to("10.0.1.1", forward.ICMP), "EchoReply", ""},
		"ping to a far port":   {to("fd10:2::81", forward.ICMPv6), "EchoReply", ""},
		"UDP to a switch":      {to("10.0.2.1", forward.UDP), "DestinationUnreachable(Port)", "not_for_switch"},
		"no such host":         {to("10.0.2.255", forward.UDP), "DestinationUnreachable(Host)", "no_route"},
		"no such network":      {to("fd99::1", forward.TCP), "DestinationUnreachable(NoRouteToDst)", "no_route"},
		"multicast":            {to("224.0.0.9", forward.UDP), "", "no_route"},
		"too big":              {big, "DestinationUnreachable(FragmentationNeeded)", "too_big"},
		"too big in IPv6":      {bigIPv6, "PacketTooBig", "too_big"},
		"too big, without DF":  {bigWithoutDF, "", "too_big"},
		"expired":              {func(s *packettest.Spec) { s.TTL = 2 }, "TimeExceeded(TTLExceeded)", "ttl_expired"},
		"expired in mid-frame": {expiredFragment, "", "ttl_expired"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, chain(t, "mtu: 1500"))
			spec := r.udp(a, c, 100)
			test.change(&spec)
			received, answer := r.exchange(a, spec.Bytes()), ""
			if len(received[a]) > 0 {
				answer = icmpOf(t, received[a][0])
			}
			want := map[string]int{test.drop: 1}
			delete(want, "")
			if answer != test.answer || len(received[c]) > 0 || !maps.Equal(r.drops(), want) {
				t.Errorf("the answer is %q and the drops %v", answer, r.drops())
			}
		})
	}
}

func TestMalformedFramesAreCountedAndDropped(t *testing.T) {
	r := newRig(t, chain(t, ""))
	valid := r.udp(a, c, 100).Bytes()
	with := func(offset int, value byte) []byte {
		frame := bytes.Clone(valid)
		frame[offset] = value
		return frame
	}
	truncated := [][]byte{valid[:5], valid[:20], valid[:99]}
	for _, frame := range append(truncated, with(14, 0x65), with(14, 0x41), with(22, 9), with(12, 0x88)) {
		if received := r.exchange(a, frame); len(received[a])+len(received[b])+len(received[c]) > 0 {
			t.Errorf("% x went somewhere", frame)
		}
	}
	if want := map[string]int{"malformed": 5, "bad_checksum": 1, "not_for_switch": 1}; !maps.Equal(r.drops(), want) {
		t.Errorf("got %v, want %v", r.drops(), want)
	}
}

func TestARackIsBridged(t *testing.T) {
	r := newRig(t, chain(t, ""))
	broadcast := [6]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	unknown := [6]byte{2, 9, 9, 9, 9, 9}
	for _, mac := range [][6]byte{r.topology.HostAddrs(b).MAC(), broadcast, unknown} {
		spec := r.udp(a, b, 100)
		spec.DstMAC = mac
		received := r.exchange(a, spec.Bytes())
		elsewhere := len(received[a]) + len(received[c])
		if len(received[b]) != 1 || !bytes.Equal(received[b][0], spec.Bytes()) || elsewhere > 0 {
			t.Errorf("to %x: got %x", mac, received)
		}
	}
}

func TestJumboFramesCrossInSeveralBuffers(t *testing.T) {
	r := newRig(t, chain(t, "rate: 1Gbit"), onVeths)
	capture := r.Capture([]graph.Direction{middle}, 5000)
	for _, size := range []int{3839, 3840, 3841, 7681, 9014} {
		spec := r.udp(a, c, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(spec.Payload)
		got := r.exchange(a, spec.Bytes())[c]
		if len(got) != 1 || !bytes.HasSuffix(got[0], spec.Payload) || len(got[0]) != size {
			t.Errorf("%d bytes did not arrive whole", size)
		}
		seen, _ := capture.Read()
		wantPayload := spec.Payload[:min(size, 5000)-42]
		if len(seen) != 1 || seen[0].Size != size || !bytes.Equal(seen[0].Data[42:], wantPayload) {
			t.Errorf("%d bytes were not captured as they were", size)
		}
	}
}

func FuzzSwitch(f *testing.F) {
	r := newRig(f, chain(f, "mtu: 1500, rate: 1Gbit, ecn: 1"))
	f.Add(r.udp(a, c, 64).Bytes())
	solicitation := packet.Neighbour{Sender: r.topology.HostAddrs(a).V6, Wanted: r.topology.SwitchAddrs(0).V6}
	f.Add([]byte(solicitation.AppendRequest(nil, 2)))
	f.Fuzz(func(t *testing.T, frame []byte) {
		r.t = t
		defer func() { r.t = f }()
		r.exchange(a, frame[:min(len(frame), 9014)])
		r.checkAccounts()
	})
}
