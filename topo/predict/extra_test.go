package predict

import (
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

// extraBeside returns the extra address in the middle of a host's block, which every rack has.
func extraBeside(t *graph.Topology, own netip.Addr) netip.Addr {
	host, _ := t.Owner(own)
	addr := t.SwitchAddrs(t.Hosts[host.Index].Switch).Of(own.Is6())
	for range 1<<(t.BlockBits()-1) - 1 {
		addr = addr.Next()
	}
	return addr
}

func TestAnExtraAddressHasThePathsOfItsRack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		n := Healthy(graphtest.Topology(t))
		h := graphtest.Header(t, n.topology)
		want := allPaths(t, n, h)
		if rapid.Bool().Draw(t, "at the source") {
			h.Src = extraBeside(n.topology, h.Src)
		} else {
			h.Dst = extraBeside(n.topology, h.Dst)
		}

		path, err := n.Predict(h)
		isAmong := slices.ContainsFunc(want, func(p Path) bool { return slices.Equal(p, path) })
		if got := allPaths(t, n, h); err != nil || !isAmong || !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("got %v, %v among %v; want %v", path, err, got, want)
		}
		steering, err := n.Steer(h, Goal{Via: path.Via()})
		if h.SrcPort >= 1024 && (err != nil || !takes(n, steering.Header, path)) {
			t.Fatalf("%v does not take %v: %v", steering.Header, path, err)
		}
	})
}
