package bpf

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/cilium/ebpf"

	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/sandbox"
	"volur/topo/forward"
)

// The verifier answers for memory. This checks that the programs keep a frame's length, and touch only what may be TCP.
func FuzzHostPrograms(f *testing.F) {
	const macsLen = 12
	sandbox.Require(f)
	h, err := LoadHost(HostOptions{Connections: 64, Policy: "volur"})
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = h.Close() })
	for _, family := range [][2]string{{"10.0.1.2", "10.0.2.2"}, {"fd10:1::2", "fd10:2::2"}} {
		for _, proto := range []forward.Proto{forward.TCP, forward.UDP} {
			header := forward.Header{Src: netip.MustParseAddr(family[0]), Dst: netip.MustParseAddr(family[1]), Proto: proto, SrcPort: clientPort, DstPort: serverPort}
			f.Add(packettest.Spec{Header: header, Segment: packettest.Segment{SYN: true}, Payload: make([]byte, 20)}.Bytes())
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, program := range []*ebpf.Program{h.objects.VolurEgress, h.objects.VolurIngress, h.objects.VolurXdp} {
			run := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+512)}
			if _, err := program.Run(run); err != nil {
				return // the kernel runs no frame that is too short or too long
			}
			if len(run.DataOut) != len(frame) || !bytes.Contains(frame[macsLen:], []byte{byte(forward.TCP)}) && !bytes.Equal(run.DataOut[macsLen:], frame[macsLen:]) {
				t.Fatalf("%v made\n% x of\n% x", program, run.DataOut, frame)
			}
		}
	})
}
