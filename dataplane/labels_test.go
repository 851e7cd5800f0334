package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/testkit/property"
	"volur/topo/graph/graphtest"
	"volur/topo/predict"
)

func labelled(frame []byte, ttl uint8, labels ...uint32) []byte {
	if len(labels) == 0 {
		return frame
	}
	b := binary.BigEndian.AppendUint16(slices.Clone(frame[:12]), packet.TypeMPLS)
	for _, label := range labels {
		b = binary.BigEndian.AppendUint32(b, label<<12|uint32(ttl))
	}
	b[len(b)-2] |= 1
	return append(b, frame[14:]...)
}

func TestLabelledPacketsTakeThePredictedPath(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		r, h := newRig(t, topology), graphtest.Header(t, topology)
		src, _ := topology.Owner(h.Src)
		dst, _ := topology.Owner(h.Dst)
		for i := range rapid.IntRange(1, 3).Draw(t, "labels") {
			waypoint := rapid.IntRange(0, len(topology.Switches)-1).Draw(t, "waypoint")
			h.Labels[i] = topology.Label(waypoint) | rapid.Uint32Range(0, 1000).Draw(t, "free bits")
		}
		path, err := predict.Healthy(topology).Predict(h)
		if err != nil {
			t.Fatal(err)
		} else if !path[0].IP.IsValid() {
			return
		}
		spec := packettest.Routed(topology, h)
		for i, hop := range path {
			answers := r.exchange(src.Index, labelled(spec.Bytes(), uint8(i+1), h.Labels.List()...))[src.Index]
			if len(answers) != 1 || sourceOf(t, answers[0]) != hop.IP.String() {
				t.Fatalf("hop %d of %v did not answer; drops are %v", i+1, path, r.drops())
			}
		}
		arrived := r.exchange(src.Index, labelled(spec.Bytes(), 64, h.Labels.List()...))[dst.Index]
		spec.TTL = uint8(64 - len(path))
		if len(arrived) != 1 || !bytes.Equal(arrived[0][12:], spec.Bytes()[12:]) {
			t.Fatalf("got %x", arrived)
		}
	})
}

func TestLabelledPacketsAreMarkedAndBadOnesCounted(t *testing.T) {
	r := newRig(t, chain(t, "rate: 1Mbit, ecn: 2KB"))
	spec, toS2 := r.udp(a, c, 1000), r.topology.Label(1)
	spec.ECN = 1
	r.send(a, 9, labelled(spec.Bytes(), 64, toS2))
	arrived := r.exchange(a, labelled(spec.Bytes(), 64, toS2))[c]
	last, _ := packettest.Decode(t, arrived[len(arrived)-1]).NetworkLayer().(*layers.IPv4)
	if len(arrived) != 10 || last.TOS != 3 {
		t.Errorf("%d came, the last as %+v", len(arrived), last)
	}
	for _, bad := range [][]byte{
		labelled(spec.Bytes(), 64, 3),
		labelled(spec.Bytes(), 64, toS2)[:30],
		labelled(spec.Bytes(), 64, slices.Repeat([]uint32{toS2}, 9)...),
		labelled(r.udp(a, c, 9014).Bytes(), 64, toS2),
	} {
		r.exchange(a, bad)
	}
	if want := map[string]int{"no_route": 1, "not_for_switch": 2, "too_big": 1}; !maps.Equal(r.drops(), want) {
		t.Errorf("drops are %v", r.drops())
	}
}

func FuzzLabels(f *testing.F) {
	r := newRig(f, chain(f, ""))
	f.Add(labelled(r.udp(a, c, 100).Bytes(), 2, r.topology.Label(0), r.topology.Label(1)))
	f.Fuzz(func(t *testing.T, frame []byte) {
		newRig(t, chain(t, "")).exchange(a, frame[:min(len(frame), 9000)]) // The rig checks that it is accounted for.
	})
}
