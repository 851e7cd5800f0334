package trace

import (
	"bytes"
	"net/netip"
	"testing"

	"volur/dataplane/packet/packettest"
	"volur/topo/forward"
)

func FuzzAnswer(f *testing.F) {
	const ethernetLen, sentTTL = 14, 5
	h := forward.Header{Src: netip.MustParseAddr("10.0.1.2"), Dst: netip.MustParseAddr("10.0.2.2"), Proto: forward.UDP, SrcPort: 0x1234, DstPort: 0x5678}
	answer := append([]byte{timeExceeded, 0, 0, 0, 0, 0, 0, 0}, packettest.Spec{Header: h, Payload: make([]byte, sentTTL)}.Bytes()[ethernetLen:]...)
	if ttl, isLast := readAnswer(answer, h); ttl != sentTTL || isLast {
		f.Fatalf("got %d, %t", ttl, isLast)
	}
	f.Add(answer)
	f.Fuzz(func(t *testing.T, message []byte) {
		if ttl, _ := readAnswer(message, h); ttl != 0 && !bytes.Contains(message, []byte{10, 0, 2, 2, 0x12, 0x34, 0x56, 0x78}) {
			t.Error("an answer to another header was taken")
		}
	})
}
