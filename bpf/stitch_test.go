package bpf

import (
	"slices"
	"testing"
)

func TestAllButProbesAndGSOPacketsAreStitched(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		stitcher, err := LoadStitcher()
		must(t, err)
		defer stitcher.Close()
		program := stitcher.objects.VolurStitch

		allPorts := Tuple{Local: h.tuple.Local, Remote: h.tuple.Remote}
		must(t, stitcher.Stacks.Put(allPorts, Stack{Count: 1, Labels: [8]uint32{0x123}}))

		frame := h.frame(outgoing, clientPort, 0, segment{RST: true}, 0)
		mplsEtherType := []byte{0x88, 0x47}
		stackEntry := []byte{0, 0x12, 0x31, 64} // label 0x123, bottom of stack, TTL 64
		h.check(program, frame, slices.Concat(frame[:12], mplsEtherType, stackEntry, frame[14:]))

		if h.changes(program, &skbContext{GSOSegs: 2}, frame) {
			t.Error("a GSO packet does not pass as it is")
		}

		// The role decides whether the probes' port is the source or the destination.
		for _, role := range []uint8{RoleClient, RoleServer} {
			h.role = role
			h.checkUnchanged(program, h.frame(outgoing, probePort, 0, segment{RST: true}, 0))
		}
	})
}
