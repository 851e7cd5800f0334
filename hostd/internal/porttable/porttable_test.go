package hostd

import (
	"math/bits"
	"testing"

	"pgregory.net/rapid"

	"volur/bpf"
	"volur/internal/testkit/property"
	"volur/internal/testkit/sandbox"
	"volur/service/localize"
	"volur/topo/balance"
	"volur/topo/predict"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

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
		c.tuple.RemotePort = rapid.Uint16Min(1).Draw(t, "server's port")
		if rapid.Bool().Draw(t, "as server") {
			c.role = bpf.RoleServer
			c.tuple.LocalPort = c.tuple.RemotePort
			c.tuple.RemotePort = 0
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

func TestFansThatWaitStayFirstThroughMoreChanges(t *testing.T) {
	sandbox.Require(t)
	programs, err := bpf.LoadHost(bpf.HostOptions{Connections: 8, Policy: "volur"})
	if err != nil {
		t.Fatal(err)
	}
	defer programs.Close()
	const fans = 20
	f := &fanner{table: programs.Fans}
	remade := map[bpf.Tuple]bool{}
	for port := range uint16(fans) {
		if err := f.table.Put(bpf.Tuple{RemotePort: port}, bpf.Fan{}); err != nil {
			t.Fatal(err)
		}
	}
	for range fans {
		f.review(true)
		if len(f.stale) != fans {
			t.Fatalf("%d of %d fans wait", len(f.stale), fans)
		}
		remade[f.stale[0]], f.stale = true, f.stale[1:]
	}
	if len(remade) != fans {
		t.Errorf("only %d of %d had their turn", len(remade), fans)
	}
}
