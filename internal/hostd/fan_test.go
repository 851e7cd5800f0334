package hostd

import (
	"math/bits"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/bpf"
	"volur/internal/service/localize"
	"volur/internal/testkit/property"
	"volur/internal/topo/balance"
	"volur/internal/topo/predict"
)

func TestAFanHasAPortForEachPathThatIsNotSuspect(t *testing.T) {
	numbering, err := balance.Number(paper)
	if err != nil {
		t.Fatal(err)
	}
	core1 := localize.Component{Kind: localize.Switch, Nodes: []string{"core1"}}
	f := &fanner{numbering: numbering, takesPart: func(host string) bool { return host != "h48" }}
	f.outlook = outlook{predict.Healthy(paper), suspects{{Component: core1, Loss: 0.01}}}
	property.Check(t, func(t *rapid.T) {
		dst := rapid.IntRange(1, 47).Draw(t, "dst")
		c := connectionFromH1(dst, rapid.Bool().Draw(t, "ipv6"), 0)
		if c.tuple.RemotePort = rapid.Uint16Min(1).Draw(t, "server's port"); rapid.Bool().Draw(t, "as server") {
			c.role, c.tuple.LocalPort, c.tuple.RemotePort = bpf.RoleServer, c.tuple.RemotePort, 0
		}
		fan, want := f.fanFor(c.tuple), 7
		switch {
		case dst < 4 || dst == 47:
			want = 0
		case dst < 16:
			want = 4
		}
		if bits.OnesCount64(fan.Usable) != want {
			t.Fatalf("got %+v, want %d paths", fan, want)
		}
		for left := fan.Usable; left != 0; left &= left - 1 {
			there, _, _ := c.paths(f.network, bpf.Way{Port: uint32(fan.Ports[bits.TrailingZeros64(left)])})
			if number, _ := numbering.Of(there, paper.Hosts[dst].Switch); number != bits.TrailingZeros64(left) || localize.IsOn(core1, c.host, c.peer, there) {
				t.Fatalf("the port of path %d takes %v", bits.TrailingZeros64(left), there)
			}
		}
	})
}
