package tester

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/dataplane/packet"
	"volur/internal/testkit/property"
)

var envelope = packet.Envelope{Src: netip.MustParseAddr("10.0.1.2"), Dst: netip.MustParseAddr("10.0.2.2"), TTL: 9}

func frameOf(size int, sig signature) []byte {
	frame := make([]byte, size-ChecksumLen)
	newTemplates(envelope, Sizes{size})[0].write(frame, sig)
	return frame
}

func TestFramesAreValidUDPAndTheirSignaturesReadBack(t *testing.T) {
	for _, size := range imix {
		want := signature{run: 3, sequence: 1 << 31, flow: MaxFlows - 1, sentNS: 12345}
		frame := frameOf(size, want)
		decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
		udp, _ := decoded.TransportLayer().(*layers.UDP)
		ipHeader := frame[14:34]
		wantUDPLength := size - 38 // Ethernet takes 18 bytes, and IPv4 takes 20.

		got, _ := readSignature(frame)
		if got != want || int(udp.Length) != wantUDPLength || packet.Checksum(ipHeader) != 0 {
			t.Errorf("%d B: got %+v in %+v", size, got, udp)
		}
	}
}

func TestTheSinkTellsLateReorderedAndForeignFrames(t *testing.T) {
	th := &thread{run: 2, load: Load{Duration: time.Second}, highestSequence: make([]uint32, 2)}
	for _, sig := range []signature{
		{run: 2, sequence: 5},
		{run: 2, sequence: 4}, // reordered
		{run: 2, flow: 1},
		{run: 1},          // of an earlier run
		{run: 2, flow: 2}, // of an unknown flow
	} {
		th.count(frameOf(100, sig), time.Millisecond)
	}
	th.count(frameOf(100, signature{run: 2, sequence: 6}), 2*time.Second) // after the sending has stopped

	latency := th.Latency(0.5).Round(100 * time.Microsecond)
	if th.Received != 4 || th.InTime != 3 || th.InTimeBytes != 300 || th.Reordered != 1 || latency != time.Millisecond {
		t.Errorf("%d received, %d in time, %d reordered, after %v", th.Received, th.InTime, th.Reordered, latency)
	}
}

func TestQuantilesAreWithinThreePercent(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Int64Range(0, 1e11), 1, 50).Draw(t, "values")
		q := rapid.Float64Range(0.01, 1).Draw(t, "q")
		var h histogram
		for _, value := range values {
			h.add(time.Duration(value))
		}
		slices.Sort(values)
		got := int64(h.quantile(q))
		rank := int(math.Ceil(q * float64(len(values))))
		want := values[rank-1]
		if got < want || got > want+want/32 {
			t.Fatalf("got %d, want %d", got, want)
		}
	})
}

func TestTheSearchFindsTheZeroLossRate(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		capacity := rapid.Float64Range(0, 1500).Draw(t, "capacity")
		generator := rapid.Float64Range(900, 1000).Draw(t, "generator")
		got, _ := ZeroLossRate(1000, func(rate float64) (float64, bool, error) {
			return min(rate, generator), min(rate, generator) <= capacity, nil
		})
		if want := min(capacity, generator); got > want || got < want-10 {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func FuzzSink(f *testing.F) {
	f.Add(frameOf(64, signature{}))
	f.Fuzz(func(t *testing.T, frame []byte) {
		th := &thread{highestSequence: make([]uint32, 4)}
		th.count(frame, time.Second)
		if th.Received == 1 && len(frame) < signatureEnd {
			t.Error("a short frame was counted")
		}
		if sizes, err := ParseSizes(string(frame)); err == nil && slices.Min(sizes) < minFrameSize {
			t.Errorf("got %v", sizes)
		}
	})
}
