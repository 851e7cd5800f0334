package pipeline

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/link"
	"volur/dataplane/internal/planetest"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// A batch mixes packets for the fast path, for the slow path and for neither, and each port must get its own in order.
func TestAMixedBatchIsSortedByPortInOrder(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := planetest.Star(t, "rate: unlimited")
		pool := planetest.Pool(t)
		links := link.NewSet(link.Config{Topology: topology, Scale: 1}, pool)
		p := New(Config{
			Topology:   topology,
			Tables:     []*forward.Table{forward.Compile(routing.New(topology).State(0))},
			Neighbours: NewNeighbours(topology, false),
		}, pool, links)
		var sinks [3]planetest.Sink
		var timetable link.Timetable
		for host := range sinks {
			links.Get(topology.TowardsHost(host)).Connect(&sinks[host], &timetable)
		}

		var batch []buffer.Frame
		var want [3][][]byte
		var wantDrops drop.Counts
		for i := range rapid.IntRange(1, link.BatchSize).Draw(t, "frames") {
			dst := rapid.IntRange(1, 2).Draw(t, "destination")
			ipv6 := rapid.Bool().Draw(t, "IPv6")
			header := forward.Header{Src: topology.HostAddrs(0).Of(ipv6), Dst: topology.HostAddrs(dst).Of(ipv6)}
			header.Proto = forward.UDP
			spec := packettest.Routed(topology, header)
			spec.Options = rapid.Bool().Draw(t, "options")
			spec.Payload = bytes.Repeat([]byte{byte(i)}, 20)
			data := spec.Bytes()

			if rapid.Bool().Draw(t, "truncated") {
				data = data[:len(data)-1]
				wantDrops[drop.Malformed]++
			} else {
				spec.TTL = 63
				spec.SrcMAC = spec.DstMAC
				spec.DstMAC = topology.HostAddrs(dst).MAC()
				want[dst] = append(want[dst], spec.Bytes())
			}
			batch = append(batch, planetest.Frame(t, pool, data, 0))
		}

		in := links.Get(graph.Direction{})
		p.NewIngress(in).Receive(batch, 0)
		planetest.Drain(&timetable)
		holds := func(f buffer.Frame, data []byte) bool { return bytes.Equal(pool.Headers(f), data) }
		for host, sink := range sinks {
			if !slices.EqualFunc(sink.Frames, want[host], holds) {
				t.Fatalf("host %d got %d frames, and wants these: %x", host, len(sink.Frames), want[host])
			}
		}
		if in.Counters.Drops != wantDrops {
			t.Fatalf("got drops %v, want %v", in.Counters.Drops, wantDrops)
		}
	})
}
