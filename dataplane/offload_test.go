package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/memdev"
	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
)

// An offloadRig is a chain in which some hosts have offloaded ports. The others have AF_XDP.
type offloadRig struct {
	*rig
	queues [3]memdev.OffloadQueue
}

func newOffloadRig(t tester, settings string, window time.Duration, offloaded ...int) *offloadRig {
	r := new(offloadRig)
	r.rig = newRig(t, chain(t, settings), func(config *dataplane.Config) {
		config.MergeWindow = window
		for _, host := range offloaded {
			config.Attachments[host].Device = nil
			config.Attachments[host].Offloaded = []dataplane.OffloadQueue{&r.queues[host]}
		}
	})
	return r
}

// A burst is a packet of many segments, as a host's stack hands it to a device.
type burst struct {
	packettest.Spec
	segmentSize int
}

func (r *offloadRig) burst(src int, proto forward.Proto, ipv6 bool, segmentSize, payloadSize int) burst {
	spec := r.udp(src, c, 100)
	spec.Src = r.topology.HostAddrs(src).Of(ipv6)
	spec.Dst = r.topology.HostAddrs(c).Of(ipv6)
	spec.Proto = proto
	spec.Seq = 1<<32 - 3000
	spec.ID = 1<<16 - 3
	spec.Payload = make([]byte, payloadSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(spec.Payload)
	return burst{spec, segmentSize}
}

// segments returns the wire-size packets that the burst stands for.
func (b burst) segments() (specs []packettest.Spec) {
	next := b.Spec
	for payload := range slices.Chunk(b.Payload, b.segmentSize) {
		next.Payload = payload
		isLast := len(specs)*b.segmentSize+len(payload) == len(b.Payload)
		next.FIN = b.FIN && isLast
		next.PSH = b.PSH && isLast
		specs = append(specs, next)
		next.Seq += uint32(len(payload))
		next.ID++
	}
	return specs
}

// bytes encodes the burst as a TAP does, by the virtio specification: a header, and then a packet whose checksum
// field holds the sum of the pseudo-header.
func (b burst) bytes() []byte {
	headerLen, field := 20, 16
	gsoType := 1
	if b.Proto == forward.UDP {
		headerLen = 8
		field = 6
		gsoType = 5
	} else if b.Dst.Is6() {
		gsoType = 4
	}
	start := 14 + 20
	if b.Dst.Is6() {
		start = 14 + 40
	}
	length := headerLen + len(b.Payload)
	frame := b.Bytes()[:start+length] // gopacket pads short frames.
	pseudo := slices.Concat(b.Src.AsSlice(), b.Dst.AsSlice(), []byte{0, byte(b.Proto), byte(length >> 8), byte(length)})
	binary.BigEndian.PutUint16(frame[start+field:], ^packet.Checksum(pseudo))

	header := []byte{1, byte(gsoType)}
	words := []int{start + headerLen, b.segmentSize, start, field}
	if len(b.Payload) <= b.segmentSize {
		header, words = []byte{1, 0}, []int{0, 0, start, field}
	}
	for _, word := range words {
		header = binary.LittleEndian.AppendUint16(header, uint16(word))
	}
	return append(header, frame...)
}

func (r *offloadRig) deliver(host int, b burst) {
	r.queues[host].Deliver(b.bytes(), len(b.segments()), r.Monotonic(r.now))
}

// atC returns a packet as it is after both switches.
func (r *offloadRig) atC(spec packettest.Spec) packettest.Spec {
	spec.TTL = 62
	spec.DstMAC = r.topology.HostAddrs(c).MAC()
	spec.SrcMAC = r.topology.SwitchAddrs(1).MAC()
	return spec
}

func drawBurst(t *rapid.T, r *offloadRig, proto forward.Proto) burst {
	// Few sizes, so that a burst often has the shape of the last and is read in place.
	segmentSize := rapid.SampledFrom([]int{1448, 1448, 1448, 1001, 8900}).Draw(t, "segment size")
	payloadSize := rapid.IntRange(20, 64_000).Draw(t, "payload")
	b := r.burst(a, proto, rapid.IntRange(0, 3).Draw(t, "family") == 0, segmentSize, payloadSize)
	b.FIN = rapid.Bool().Draw(t, "FIN")
	return b
}

func TestABurstLeavesByAFXDPAsTheSegmentsThatGopacketMakes(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		r := newOffloadRig(t, "", time.Second, a)
		for range 4 {
			b := drawBurst(t, r, rapid.SampledFrom([]forward.Proto{forward.TCP, forward.UDP}).Draw(t, "protocol"))
			r.deliver(a, b)
			r.pass(time.Millisecond)

			isSegment := func(got []byte, want packettest.Spec) bool {
				return bytes.HasPrefix(r.atC(want).Bytes(), got) && bytes.HasSuffix(got, want.Payload)
			}
			if got := r.hosts[c].Take(); !slices.EqualFunc(got, b.segments(), isSegment) {
				t.Fatalf("got %d frames, want %d, or their bytes differ", len(got), len(b.segments()))
			}
		}
	})
}

func TestABurstIsMergedAgainAndCountedAndCapturedBySegment(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		r := newOffloadRig(t, "rate: 10Gbit", time.Second, a, c)
		capture := r.Capture(onMiddle, 9014)
		segments := 0
		for range 4 {
			b := drawBurst(t, r, forward.TCP)
			r.deliver(a, b)
			r.pass(time.Millisecond)

			want := burst{r.atC(b.Spec), b.segmentSize}.bytes()
			if got := r.queues[c].Take(); len(got) != 1 || !bytes.Equal(got[0], want) {
				t.Fatalf("got %d packets, the first beginning\n%x, want\n%x", len(got), got[0][:70], want[:70])
			}
			captured, _ := capture.Read()
			for _, frame := range captured {
				packettest.Decode(t, frame.Data) // This checks the lengths and checksums.
			}
			if len(captured) != len(b.segments()) {
				t.Fatalf("captured %d of %d segments", len(captured), len(b.segments()))
			}
			segments += len(captured)
		}
		if stats := r.stats(); stats.Received != uint64(segments) || stats.Sent != stats.Received {
			t.Fatalf("of %d segments, counted %+v", segments, stats.Counters)
		}
	})
}

// segmentsIn returns how many segments of 1,000 bytes each IPv4 TCP packet from a TAP holds.
func segmentsIn(packets [][]byte) (counts []int) {
	for _, p := range packets {
		counts = append(counts, (len(p)-packet.VirtioLen-54)/1000)
	}
	return counts
}

func TestWhatEndsABurst(t *testing.T) {
	for name, test := range map[string]struct {
		changeThird func(*packettest.Spec)
		want        []int
	}{
		"nothing":           {func(*packettest.Spec) {}, []int{5}},
		"a gap":             {func(s *packettest.Spec) { s.Seq += 9000 }, []int{2, 1, 2}},
		"an ECN mark":       {func(s *packettest.Spec) { s.ECN = 3 }, []int{2, 1, 2}},
		"another port":      {func(s *packettest.Spec) { s.SrcPort++ }, []int{2, 1, 2}},
		"another TTL":       {func(s *packettest.Spec) { s.TTL = 9 }, []int{2, 1, 2}},
		"another ACK":       {func(s *packettest.Spec) { s.Ack++ }, []int{2, 1, 2}},
		"an echo of a mark": {func(s *packettest.Spec) { s.ECE = true }, []int{2, 1, 2}},
		"a PSH":             {func(s *packettest.Spec) { s.PSH = true }, []int{5}},
		"a FIN":             {func(s *packettest.Spec) { s.FIN = true }, []int{3, 2}},
	} {
		r := newOffloadRig(t, "", time.Second, a, c)
		segments := r.burst(a, forward.TCP, false, 1000, 5000).segments()
		test.changeThird(&segments[2])
		for _, spec := range segments {
			r.deliver(a, burst{spec, 1000})
		}
		r.pass(time.Millisecond)
		if got := segmentsIn(r.queues[c].Take()); !slices.Equal(got, test.want) {
			t.Errorf("%s: got bursts of %v segments, want %v", name, got, test.want)
		}
	}
}

// newSlowHostRig returns a rig in which a segment of 1,000 bytes, which has 1,078 on the wire, takes 100 µs to c.
func newSlowHostRig(t tester, window time.Duration) *offloadRig {
	r := newOffloadRig(t, "", window, a, b, c)
	r.SetShape(graph.Direction{Link: 3, Side: 1}, graph.Shape{Rate: 86_240_000, Buffer: 100_000})
	return r
}

// burstsInTime lets 2 ms pass in small steps. It returns the segments of each burst that reaches c, and when it does.
func (r *offloadRig) burstsInTime() (segments []int, at []time.Duration) {
	const step = 10 * time.Microsecond
	for elapsed := step; elapsed <= 2*time.Millisecond; elapsed += step {
		r.pass(step)
		r.checkAccounts()
		for _, count := range segmentsIn(r.queues[c].Take()) {
			segments = append(segments, count)
			at = append(at, elapsed/time.Microsecond)
		}
	}
	return segments, at
}

func TestHowLongABurstWaits(t *testing.T) {
	for name, test := range map[string]struct {
		window   time.Duration
		hasPSH   bool
		segments []int
		// at is in microseconds.
		at []time.Duration
	}{
		"until the last segment":  {time.Second, true, []int{8}, []time.Duration{800}},
		"for the window":          {250 * time.Microsecond, true, []int{3, 3, 2}, []time.Duration{350, 650, 800}},
		"until the stream pauses": {time.Second, false, []int{8}, []time.Duration{1200}},
	} {
		r := newSlowHostRig(t, test.window)
		sent := r.burst(a, forward.TCP, false, 1000, 8000)
		sent.PSH = test.hasPSH
		r.deliver(a, sent)
		if segments, at := r.burstsInTime(); !slices.Equal(segments, test.segments) || !slices.Equal(at, test.at) {
			t.Errorf("%s: got bursts of %v segments, at %d µs", name, segments, at)
		}
	}
}

func TestALateWorkerKeepsToTheWindow(t *testing.T) {
	r := newSlowHostRig(t, 250*time.Microsecond)
	r.deliver(a, r.burst(a, forward.TCP, false, 1000, 8000))
	r.pass(time.Second)
	if got := segmentsIn(r.queues[c].Take()); !slices.Equal(got, []int{3, 3, 2}) {
		t.Errorf("got bursts of %v segments", got)
	}
}

func TestShortMessagesAreNotMerged(t *testing.T) {
	r := newOffloadRig(t, "", time.Second, a, c)
	for _, spec := range r.burst(a, forward.TCP, false, 100, 300).segments() {
		spec.PSH = true
		r.deliver(a, burst{spec, 100})
	}
	r.pass(time.Millisecond)
	if got := len(r.queues[c].Take()); got != 3 {
		t.Errorf("three messages came in %d packets", got)
	}
}

func TestAnACKNeverWaits(t *testing.T) {
	r := newSlowHostRig(t, time.Second)
	r.queues[a].Deliver(r.burst(a, forward.TCP, false, 1000, 0).bytes(), 1, r.Monotonic(r.now))
	if _, at := r.burstsInTime(); !slices.Equal(at, []time.Duration{10}) {
		t.Errorf("the ACK came at %d µs", at)
	}
}

func TestInterleavedConnectionsAreMergedApart(t *testing.T) {
	r := newSlowHostRig(t, time.Second)
	fromB := r.burst(b, forward.TCP, false, 1000, 6000).segments()
	for i, spec := range r.burst(a, forward.TCP, false, 1000, 6000).segments() {
		r.deliver(a, burst{spec, 1000})
		r.pass(100 * time.Microsecond)
		r.deliver(b, burst{fromB[i], 1000})
		r.pass(100 * time.Microsecond)
	}
	r.pass(time.Millisecond)
	if got := segmentsIn(r.queues[c].Take()); !slices.Equal(got, []int{6, 6}) {
		t.Errorf("got bursts of %v segments", got)
	}
}

func TestACorruptedSegmentGoesAloneAndFailsItsChecksum(t *testing.T) {
	r := newOffloadRig(t, "", time.Second, a, c)
	r.AddFault(1, &dataplane.Fault{Directions: onMiddle, Corrupt: 0.1, Seed: 1})
	sent := r.burst(a, forward.TCP, false, 1000, 60_000)
	for range 20 {
		r.deliver(a, sent)
		r.pass(time.Millisecond)
	}

	damaged := r.drops()["bad_checksum"] + r.drops()["malformed"]
	for _, p := range r.queues[c].Take() {
		frame := p[packet.VirtioLen:]
		if isTrusted := p[0] != 0; isTrusted {
			offset := binary.BigEndian.Uint32(frame[38:]) - sent.Seq
			if !bytes.HasPrefix(sent.Payload[offset:], frame[54:]) {
				t.Fatal("damaged bytes went to the host with no checksum to check")
			}
			continue
		}
		damaged++
		covered := slices.Concat(frame[26:34], []byte{0, 6, 1020 >> 8, 1020 & 0xff}, frame[34:])
		if len(frame) != 1054 || packet.Checksum(covered) == 0 {
			t.Fatalf("a damaged frame of %d bytes was merged, or passes its checksum", len(frame))
		}
	}
	if hits := r.FaultHits()[1]; hits == 0 || uint64(damaged) != hits {
		t.Errorf("%d frames were corrupted, and %d show it", hits, damaged)
	}
}

func TestAnOffloadedPortAccountsForWhatItLoses(t *testing.T) {
	r := newOffloadRig(t, "", time.Second, a, c)
	valid := r.burst(a, forward.TCP, false, 1000, 7000)
	r.queues[c].Refusing = true
	r.queues[a].Dropped = 3
	r.deliver(a, valid)
	r.queues[a].Deliver(valid.bytes()[:40], 7, 0)
	r.queues[a].Deliver(make([]byte, packet.VirtioLen+13), 1, 0)
	r.deliver(a, r.burst(a, forward.TCP, false, 20_000, 40_000))
	r.pass(time.Millisecond)

	want := map[string]int{"tx_refused": 7, "rx_ring_full": 3, "malformed": 2, "too_big": 2}
	if !maps.Equal(r.drops(), want) {
		t.Errorf("got drops %v, want %v", r.drops(), want)
	}
}

func FuzzOffloadedPort(f *testing.F) {
	r := newOffloadRig(f, "", time.Second, a, c)
	f.Add(r.burst(a, forward.TCP, false, 100, 250).bytes(), uint8(3))
	f.Add(r.burst(a, forward.TCP, true, 100, 250).bytes(), uint8(1))
	f.Add(r.burst(a, forward.UDP, true, 10, 25).bytes(), uint8(3))
	f.Add(r.burst(a, forward.UDP, false, 100, 25).bytes(), uint8(1))
	f.Fuzz(func(t *testing.T, data []byte, segments uint8) {
		if len(data) < packet.VirtioLen || len(data) > 1<<16 {
			return
		}
		r.t = t
		defer func() { r.t = f }()
		for range 2 { // The second is read in place.
			r.queues[a].Deliver(data, int(segments), 0)
		}
		r.pass(time.Second)
		r.queues[a].Take()
		r.queues[c].Take()
		r.hosts[b].Take()
		r.checkAccounts()
	})
}
