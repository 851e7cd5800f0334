package bpf

import (
	"bytes"
	"testing"

	"github.com/cilium/ebpf"

	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/sandbox"
	"volur/topo/forward"
)

// The verifier already proves that the programs are memory-safe. This checks that they keep a frame's length, and
// that beyond the MAC addresses they change only frames that may be TCP.
func FuzzHostPrograms(f *testing.F) {
	const macsLen = 12
	sandbox.Require(f)
	host, err := LoadHost(HostOptions{Connections: 64, Policy: "volur"})
	must(f, err)
	f.Cleanup(func() { _ = host.Close() })
	programs := []*ebpf.Program{host.objects.VolurEgress, host.objects.VolurIngress, host.objects.VolurXdp}

	for _, family := range families {
		for _, proto := range []forward.Proto{forward.TCP, forward.UDP} {
			header := forward.Header{
				Src:     family.local,
				Dst:     family.remote,
				Proto:   proto,
				SrcPort: clientPort,
				DstPort: serverPort,
			}
			f.Add(packettest.Spec{Header: header, Segment: segment{SYN: true}, Payload: make([]byte, 20)}.Bytes())
		}
	}

	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, program := range programs {
			run := &ebpf.RunOptions{Data: frame, DataOut: make([]byte, len(frame)+512)}
			if _, err := program.Run(run); err != nil {
				return // The kernel refuses to run a frame that is too short or too long.
			}
			got := run.DataOut
			mayBeTCP := bytes.Contains(frame[macsLen:], []byte{byte(forward.TCP)})
			if len(got) != len(frame) || !mayBeTCP && !bytes.Equal(got[macsLen:], frame[macsLen:]) {
				t.Fatalf("%v turned\n% x into\n% x", program, frame, got)
			}
		}
	})
}
