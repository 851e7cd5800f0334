package tester

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"github.com/google/gopacket"

	"volur/dataplane/packet"
	"volur/internal/testkit/property"
)

var envelope = packet.Envelope{Src: netip.MustParseAddr("10.0.1.2"), Dst: netip.MustParseAddr("10.0.2.2"), TTL: 9}

func frameOf(size int, p probe) []byte {
	frame := make([]byte, size-ChecksumLen)
	newTemplates(envelope, Sizes{size})[0].write(frame, p)
	return frame
}

func TestProbesAreSoundUDPAndReadBack(t *testing.T) {
	for _, size := range imix {
		want := probe{run: 3, sequence: 1 << 31, flow: MostFlows - 1, sentNS: 12345}
		frame := frameOf(size, want)
		udp, _ := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().(*layers.UDP)
		if got, _ := readProbe(frame); got != want || int(udp.Length) != size-38 || packet.Checksum(frame[14:34]) != 0 {
			t.Errorf("%d B: got %+v in %+v", size, got, udp)
		}
	}
}

func TestTheSinkTellsLateReorderedAndForeignFrames(t *testing.T) {
	th := &thread{run: 2, load: Load{Duration: time.Second}, lastHeard: make([]uint32, 2)}
	for _, p := range []probe{{run: 2, sequence: 5}, {run: 2, sequence: 4}, {run: 2, flow: 1}, {run: 1}, {run: 2, flow: 2}} {
		th.count(frameOf(100, p), time.Millisecond)
	}
	th.count(frameOf(100, probe{run: 2, sequence: 6}), 2*time.Second)
	if th.Received != 4 || th.InTime != 3 || th.InTimeBytes != 300 || th.Reordered != 1 || th.Latency(0.5).Round(100*time.Microsecond) != time.Millisecond {
		t.Errorf("%d received, %d in time, %d reordered, after %v", th.Received, th.InTime, th.Reordered, th.Latency(0.5))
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
		if got, want := int64(h.quantile(q)), values[int(math.Ceil(q*float64(len(values))))-1]; got < want || got > want+want/32 {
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
	f.Add(frameOf(64, probe{}))
	f.Fuzz(func(t *testing.T, frame []byte) {
		th := &thread{lastHeard: make([]uint32, 4)}
		th.count(frame, time.Second)
		if th.Received == 1 && len(frame) < usedLen {
			t.Error("a short frame was counted")
		}
		if sizes, err := ParseSizes(string(frame)); err == nil && slices.Min(sizes) < shortest {
			t.Errorf("got %v", sizes)
		}
	})
}
