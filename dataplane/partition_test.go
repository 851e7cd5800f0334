package dataplane_test

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

func TestAPartitionHitsEachPacketAcrossItOnceAndNoOther(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		h := graphtest.Header(t, topology)
		src, _ := topology.Owner(h.Src)
		dst, _ := topology.Owner(h.Dst)
		sides := []graph.HostSet{{}, {}, {}}
		for host := range topology.Hosts {
			sides[rapid.IntRange(0, 2).Draw(t, "side")][host] = true
		}
		spec := packettest.Routed(topology, h)
		var labels []uint32
		if rapid.Bool().Draw(t, "stitched") {
			labels = append(labels, topology.Label(rapid.IntRange(0, len(topology.Switches)-1).Draw(t, "waypoint")))
		} else if topology.Hosts[src.Index].Switch == topology.Hosts[dst.Index].Switch {
			spec.DstMAC = topology.HostAddrs(dst.Index).MAC()
		}
		frame := labelled(spec.Bytes(), 64, labels...)

		r := newRig(t, topology)
		healthy := len(r.exchange(src.Index, frame)[dst.Index])
		crossings := dataplane.Crossings(topology, sides[0], sides[1])
		if len(crossings) == 0 {
			return
		}
		r.AddFault(1, &dataplane.Fault{Crossings: crossings, Duplicate: 1})
		want := healthy
		if sides[0][src.Index] && sides[1][dst.Index] {
			want *= 2
		}
		if got := len(r.exchange(src.Index, frame)[dst.Index]); got != want {
			t.Fatalf("%d copies arrived, want %d", got, want)
		}
	})
}

func TestAPartitionKnowsOtherAddressesByTheirLinkOrMAC(t *testing.T) {
	topology := chain(t, "")
	own := func(host int) netip.Addr { return topology.HostAddrs(host).V4 }
	extra := func(host, n int) netip.Addr {
		addr := own(host)
		for range 10 + n {
			addr = addr.Next()
		}
		return addr
	}
	for name, test := range map[string]struct {
		from, to int
		src, dst netip.Addr
	}{
		"from an extra address":     {a, c, extra(a, 0), own(c)},
		"to an extra address":       {a, b, own(a), extra(a, 1)},
		"extra to extra in a rack":  {a, b, extra(a, 0), extra(a, 1)},
		"to a whole rack's address": {a, c, extra(a, 0), extra(c, 0)},
		"link-local":                {a, b, netip.MustParseAddr("fe80::1"), netip.MustParseAddr("fe80::2")},
	} {
		r := newRig(t, topology)
		crossings := dataplane.Crossings(topology, graph.HostSet{test.from: true}, graph.HostSet{test.to: true})
		r.AddFault(1, &dataplane.Fault{Crossings: crossings, Loss: 1})
		spec := r.udp(test.from, test.to, 100)
		spec.Header = forward.Header{Src: test.src, Dst: test.dst, Proto: forward.UDP, SrcPort: 1, DstPort: 2}
		if test.to == b {
			spec.DstMAC = topology.HostAddrs(b).MAC()
		}
		if got := r.exchange(test.from, spec.Bytes())[test.to]; len(got) != 0 || r.drops()["fault"] != 1 {
			t.Errorf("%s: %d arrived, and drops are %v", name, len(got), r.drops())
		}
	}
}
