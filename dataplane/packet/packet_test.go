package packet

import (
	"bytes"
	"net"
	"net/netip"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph/graphtest"
)

func parsed(t rapid.TB, frame []byte) *IP {
	t.Helper()
	ip := new(IP)
	if problem := Ethernet(frame).Parse(len(frame), ip); problem != None {
		t.Fatalf("problem %d with % x", problem, frame)
	}
	return ip
}

func TestParseAndRewriteAgreeWithGopacket(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		spec := packettest.Spec{Header: graphtest.Header(t, graphtest.Topology(t))}
		spec.TTL = rapid.Uint8Range(2, 255).Draw(t, "ttl")
		spec.ID = rapid.Uint16().Draw(t, "id")
		spec.ECN = rapid.Uint8Range(0, 3).Draw(t, "ecn")
		spec.Options = rapid.Bool().Draw(t, "options")
		frame := Ethernet(spec.Bytes())
		ip := parsed(t, frame)
		if ip.Header() != spec.Header || (*Head)(frame).TTL(ip.IPv6) != spec.TTL {
			t.Fatalf("got %+v", ip.Header())
		}
		(*Head)(frame).DecrementTTL(ip.IPv6)
		(*Head)(frame).SetAddrs(0x060504030202, 0x0c0b0a090802)
		if marked := frame.MarkCongested(); marked != (spec.ECN != 0) {
			t.Fatalf("marked is %t", marked)
		} else if marked {
			spec.ECN = 3
		}
		spec.TTL--
		spec.DstMAC = [6]byte{2, 2, 3, 4, 5, 6}
		spec.SrcMAC = [6]byte{2, 8, 9, 10, 11, 12}
		if want := spec.Bytes(); !bytes.Equal(frame, want) {
			t.Fatalf("got\n% x, want\n% x", frame, want)
		}
	})
}

var (
	header4 = udpHeader("10.0.1.2", "10.0.2.2")
	header6 = udpHeader("fd10:1::2", "fd10:2::2")
)

func udpHeader(src, dst string) forward.Header {
	h := forward.Header{Proto: forward.UDP, SrcPort: 7, DstPort: 9}
	h.Src = netip.MustParseAddr(src)
	h.Dst = netip.MustParseAddr(dst)
	return h
}

func TestDecrementKeepsEveryChecksumRight(t *testing.T) {
	frame := Ethernet(packettest.Spec{Header: header4}.Bytes())
	for id := range 1 << 16 {
		b := frame[EthernetLen:][:IPv4Len]
		be.PutUint16(b[4:], uint16(id))
		b[8] = 9
		be.PutUint16(b[10:], 0)
		be.PutUint16(b[10:], Checksum(b))
		(*Head)(frame).DecrementTTL(false)
		if Checksum(b) != 0 || be.Uint16(b[10:]) == 0xffff {
			t.Fatalf("id %d: % x", id, b)
		}
	}
}

func TestAllFragmentsHaveOneKey(t *testing.T) {
	for _, h := range []forward.Header{header4, header6} {
		first := parsed(t, packettest.Spec{Header: h, Fragment: packettest.First}.Bytes())
		later := parsed(t, packettest.Spec{Header: h, Fragment: packettest.Later}.Bytes())
		h.SrcPort, h.DstPort = 0, 0
		if first.Header() != h || later.Header() != h || first.LaterFragment || !later.LaterFragment {
			t.Errorf("got %+v and %+v", first, later)
		}
	}
}

func TestTruncatedPacketsAreMalformed(t *testing.T) {
	for _, h := range []forward.Header{header4, header6} {
		whole := packettest.Spec{Header: h, Options: true, Payload: make([]byte, 30)}.Bytes()
		for size := EthernetLen; size < len(whole); size++ {
			if problem := Ethernet(whole[:size]).Parse(size, new(IP)); problem != Malformed {
				t.Errorf("%d of %d bytes: problem %d", size, len(whole), problem)
			}
		}
	}
}

func TestErrorsAreValidICMP(t *testing.T) {
	for _, h := range []forward.Header{header4, header6} {
		original := Ethernet(packettest.Spec{Header: h, Payload: make([]byte, 1401)}.Bytes())
		reply := original.AppendICMPError(nil, parsed(t, original), h.Dst, TooBig, 1300)
		decoded := packettest.Decode(t, reply)
		ip := parsed(t, reply)
		if v4, isV4 := decoded.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4); isV4 {
			const want = "DestinationUnreachable(FragmentationNeeded)"
			if v4.TypeCode.String() != want || v4.Seq != 1300 || ip.Length != 576 {
				t.Errorf("got %v", decoded)
			}
		} else {
			v6, _ := decoded.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
			isTooBig := v6.TypeCode.Type() == layers.ICMPv6TypePacketTooBig
			if !isTooBig || be.Uint32(v6.Payload) != 1300 || ip.Length != 1280 {
				t.Errorf("got %v", decoded)
			}
		}
		quote := reply.Payload(ip)[icmpLen:]
		if !bytes.HasPrefix(original[EthernetLen:], quote) || ip.Header().Dst != h.Src || reply.AllowsICMPError(ip) {
			t.Errorf("the quote, the address or the answer to an error is wrong: %v", decoded)
		}
	}
}

func TestNeighbourMessagesAreValidAndReadBack(t *testing.T) {
	const asker, router = 0x010000000002, 0x020000000002
	for _, h := range []forward.Header{header4, header6} {
		question := Neighbour{Sender: h.Src, Wanted: h.Dst}
		request := question.AppendRequest(nil, asker)
		answer := question.AppendAnswer(nil, asker, router)
		packettest.Decode(t, request)
		if got, isMessage := request.Neighbour(); !isMessage || got != question || !request.Dst().IsGroup() {
			t.Errorf("the request reads as %+v", got)
		}
		if got, _ := answer.Neighbour(); got != (Neighbour{Sender: h.Dst}) || answer.Dst() != asker {
			t.Errorf("the answer reads as %+v", got)
		}
		dump := gopacket.LayerString(packettest.Decode(t, answer).Layers()[0])
		if !bytes.Contains([]byte(dump), []byte("SrcMAC="+net.HardwareAddr{2, 0, 0, 0, 0, 2}.String())) {
			t.Errorf("got %s", dump)
		}
	}
}

func checkFastPath(t *testing.T, head *Head, size int, problem Problem, ip *IP) {
	length := int(head.Length())
	if !head.IsPlainFor(Ethernet(head[:]).Dst()) || length < HeadLen-EthernetLen || length > size-EthernetLen {
		return
	}
	var key forward.Key
	head.ReadKey(&key)
	if head.ChecksumHolds() != (problem == None) || problem == None && key != ip.Key {
		t.Errorf("the fast path reads %+v, and Parse %+v with problem %d", key, ip, problem)
	}
}

func FuzzFrame(f *testing.F) {
	for _, h := range []forward.Header{header4, header6} {
		f.Add(packettest.Spec{Header: h, Options: true, Fragment: packettest.First}.Bytes(), uint16(0))
		f.Add(packettest.Spec{Header: h}.Bytes(), uint16(0))
		f.Add([]byte(Neighbour{h.Src, h.Dst}.AppendRequest(nil, 2)), uint16(0))
		h.Proto = icmpProto(h.Dst.Is6())
		f.Add(packettest.Spec{Header: h}.Bytes(), uint16(5000))
	}
	f.Fuzz(func(t *testing.T, data []byte, inLaterBuffers uint16) {
		if len(data) < EthernetLen {
			return
		}
		var ip IP
		frame, size := Ethernet(data), len(data)+int(inLaterBuffers)
		frame.Neighbour()
		frame.IsListenerReport()
		frame.MarkCongested()
		problem := frame.Parse(size, &ip)
		if len(frame) >= HeadLen {
			checkFastPath(t, (*Head)(frame), size, problem, &ip)
		}
		if problem != None {
			return
		}
		if frame.AllowsICMPError(&ip) {
			parsed(t, frame.AppendICMPError(nil, &ip, ip.Header().Dst, TimeExceeded, 0))
		}
		frame.TurnIntoEchoReply(&ip)
		if len(frame) >= HeadLen && (*Head)(frame).TTL(ip.IPv6) > 1 {
			(*Head)(frame).DecrementTTL(ip.IPv6)
		}
		if problem := frame.Parse(size, &ip); problem != None {
			t.Errorf("rewriting made problem %d", problem)
		}
	})
}
