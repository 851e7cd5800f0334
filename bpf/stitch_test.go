package bpf

import (
	"net/netip"
	"slices"
	"testing"

	"volur/dataplane/packet/packettest"
)

func TestAllButProbesAreStitched(t *testing.T) {
	eachBench(t, RoleClient, 8, func(t *testing.T, b *bench) {
		s, err := LoadStitcher()
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		local, remote := b.tuple.Ends()
		allPorts := NewTuple(netip.AddrPortFrom(local.Addr(), 0), netip.AddrPortFrom(remote.Addr(), 0))
		if err := s.Stacks.Put(allPorts, Stack{Count: 1, Labels: [8]uint32{0x123}}); err != nil {
			t.Fatal(err)
		}
		frame := b.frame(true, clientPort, 0, packettest.Segment{RST: true}, 0)
		b.check(s.objects.VolurStitch, frame, slices.Concat(frame[:12], []byte{0x88, 0x47, 0, 0x12, 0x31, 64}, frame[14:]))
		for _, b.role = range []uint8{RoleClient, RoleServer} {
			probe := b.frame(true, probePort, 0, packettest.Segment{RST: true}, 0)
			b.check(s.objects.VolurStitch, probe, probe)
		}
	})
}
