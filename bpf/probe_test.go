package bpf

import (
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"volur/dataplane/packet/packettest"
	"volur/topo/forward"
)

const (
	probeBatch = 0xabcdef
	ect0       = 2
	// probeLabel is the flow label of the probes over IPv6.
	probeLabel = 0x12345
)

// probe encodes an incoming probe of probeBatch.
func (h *harness) probe(number uint32, padding int, ecn uint8) []byte {
	local, remote := h.tuple.Ends()
	header := forward.Header{
		Src:       remote.Addr(),
		Dst:       local.Addr(),
		Proto:     forward.TCP,
		SrcPort:   clientPort,
		DstPort:   probePort,
		FlowLabel: probeLabel,
	}
	reset := segment{Seq: probeBatch<<8 | number, Ack: probeLabel, RST: true}
	return packettest.Spec{Header: header, Segment: reset, ECN: ecn, Payload: make([]byte, padding)}.Bytes()
}

func monotonic(t *testing.T) uint64 {
	var clock unix.Timespec
	must(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &clock))
	return uint64(clock.Nano())
}

func TestProbesOfEverySizeAreCountedWithTheirTimesAndMarks(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		const maxPadding = 1460
		for padding := range maxPadding + 1 {
			want := ProbeArrival{Batch: probeBatch, Number: uint16(padding % 200), IsMarked: uint16(padding % 2)}
			before := monotonic(t)
			h.checkUnchanged(h.ingress, h.probe(uint32(want.Number), padding, ect0+uint8(want.IsMarked)))

			got, _ := h.NextArrival()
			want.At = min(max(got.At, before), monotonic(t))
			if got != want {
				t.Fatalf("with %d bytes of padding: got %+v, want %+v", padding, got, want)
			}
		}

		// An echo's answer comes from the probes' port. A reset between other ports is no probe.
		for _, port := range []uint16{probePort, probePort + 1} {
			h.role = RoleServer
			h.checkUnchanged(h.ingress, h.frame(incoming, port, 0, segment{Seq: probeBatch << 8, RST: true}, 0))
		}
		want := Arrivals{MinSent: 200, Count: maxPadding + 2}
		if got := h.Arrivals(probeBatch); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

// checkLostIfFlipped flips each bit of a probe's headers in turn, and one bit in each byte of its padding.
func (h *harness) checkLostIfFlipped(padding int) {
	const ethernetLen = 14
	// These are the bits of IPv6's traffic class and hop limit, which routers may change.
	mutable := map[int]byte{0: 0x0f, 1: 0xf0, 7: 0xff}

	intact := h.probe(0, padding, ect0)
	for at := ethernetLen; at < len(intact); at++ {
		for bit := range 8 {
			isPadding := at >= len(intact)-padding
			if isPadding && bit != at%8 || h.isIPv6() && mutable[at-ethernetLen]&(1<<bit) != 0 {
				continue
			}
			damaged := slices.Clone(intact)
			damaged[at] ^= 1 << bit
			h.run(h.ingress, damaged)
			if _, isCounted := h.NextArrival(); isCounted {
				h.t.Fatalf("a frame of %d bytes counts with bit %d of byte %d flipped", len(intact), bit, at)
			}
		}
	}
}

func TestAProbeWithAnyFlippedBitIsLost(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		for _, padding := range []int{6, 15, 16, 17, 511, 512, 513, 1441, 3000} {
			h.checkLostIfFlipped(padding)
		}

		if h.ingress.Type() != ebpf.XDP {
			whole := h.probe(0, 100, ect0)
			h.run(h.ingress, whole[:len(whole)-1])
		}
		if got := h.Arrivals(probeBatch); got != (Arrivals{}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestOutgoingProbesAreNeitherTrackedNorBalanced(t *testing.T) {
	eachHarnessWith(t, RoleServer, HostOptions{Connections: 8, Policy: "volur"}, func(t *testing.T, h *harness) {
		for _, s := range []segment{{Seq: 5, RST: true}, acking(5, 5)} {
			h.checkUnchanged(h.egress, h.frame(outgoing, probePort, probeLabel, s, 1400))
		}
		tuple := h.tuple.WithClientPort(h.role, probePort)
		if h.Flows.Has(tuple) {
			t.Error("a probe opened a flow")
		}

		h.run(h.egress, h.frame(outgoing, probePort, 0, acking(5, 6), 1400))
		if !h.Flows.Has(tuple) {
			t.Error("data to the probes' port opened no flow")
		}
	})
}
