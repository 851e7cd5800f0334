package trace

import (
	"bytes"
	"net/netip"
	"testing"

	"volur/dataplane/packet/packettest"
	"volur/topo/forward"
)

func FuzzAnswer(f *testing.F) {
	const ethernetLen = 14
	const sentTTL = 5
	h := forward.Header{
		Src:     netip.MustParseAddr("10.0.1.2"),
		Dst:     netip.MustParseAddr("10.0.2.2"),
		Proto:   forward.UDP,
		SrcPort: 0x1234,
		DstPort: 0x5678,
	}
	dstAndPorts := []byte{10, 0, 2, 2, 0x12, 0x34, 0x56, 0x78}

	frame := packettest.Spec{Header: h, Payload: make([]byte, sentTTL)}.Bytes()
	answer := append([]byte{icmpTimeExceeded, 0, 0, 0, 0, 0, 0, 0}, frame[ethernetLen:]...)
	if ttl, isLast := parseAnswer(answer, h); ttl != sentTTL || isLast {
		f.Fatalf("got TTL %d and isLast %t, want %d and false", ttl, isLast, sentTTL)
	}

	f.Add(answer)
	f.Fuzz(func(t *testing.T, message []byte) {
		if ttl, _ := parseAnswer(message, h); ttl != 0 && !bytes.Contains(message, dstAndPorts) {
			t.Error("an answer to another header was accepted")
		}
	})
}
