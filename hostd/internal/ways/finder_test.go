package ways

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"volur/bpf"
	"volur/hostd/internal/hostdtest"
	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/predict"
)

var healthy = predict.Healthy(hostdtest.Paper)

func anyPort(uint32) bool { return true }

// finderFromH1 returns a Finder for a connection from a port of h1. The port also seeds its random numbers.
func finderFromH1(dst int, ipv6 bool, port uint16) *Finder {
	return &Finder{
		Network: healthy,
		Endpoint: &Endpoint{
			Tuple: hostdtest.TupleFromH1(dst, ipv6, port),
			Role:  bpf.RoleClient,
			Host:  "h1",
			Peer:  hostdtest.Paper.Hosts[dst].Name,
		},
		IsPortFree: anyPort,
		Random:     rand.New(rand.NewPCG(uint64(port), 0)),
	}
}

func TestEachBackupPathSharesOnlyTheToRsWithTheWayBefore(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		port := rapid.Uint16Min(1024).Draw(t, "port")
		dst := rapid.IntRange(1, hostdtest.H48).Draw(t, "dst")
		ipv6 := rapid.Bool().Draw(t, "ipv6")
		f := finderFromH1(dst, ipv6, port)
		f.IsPortFree = func(port uint32) bool { return port%2 == 0 }

		ways := f.WithBackups(bpf.Way{Port: uint32(port)}, MaxBackups)

		want := 1 + MaxBackups
		if isSameRack := dst < 4; isSameRack {
			want = 1
		}
		if len(ways) != want {
			t.Fatalf("got %v, want %d ways", ways, want)
		}
		for i := 1; i < len(ways); i++ {
			if shared := overlap(f.footprintOf(ways[i]), f.footprintOf(ways[i-1])); shared != 2 {
				t.Fatalf("way %d of %v shares %d components", i, ways, shared)
			}
			if !ipv6 && !f.IsPortFree(ways[i].Port) {
				t.Fatalf("way %d of %v has a port that is not free", i, ways)
			}
		}
	})
}

func TestASinglePathGetsNoBackupPaths(t *testing.T) {
	chain, _ := graph.Preset("leafspine:2,1,1")
	client := netip.AddrPortFrom(chain.HostAddrs(0).V4, 40000)
	server := netip.AddrPortFrom(chain.HostAddrs(1).V4, 80)
	f := &Finder{
		Network:    predict.Healthy(chain),
		Endpoint:   &Endpoint{Tuple: bpf.NewTuple(client, server), Role: bpf.RoleClient},
		IsPortFree: anyPort,
		Random:     rand.New(rand.NewPCG(1, 0)),
	}
	if ways := f.WithBackups(bpf.Way{Port: 40000}, MaxBackups); len(ways) != 1 {
		t.Errorf("got %v", ways)
	}
}

func TestThereIsABackupPathEvenIfOnlyTheForwardPathCanChange(t *testing.T) {
	for port := range uint16(1000) {
		f := finderFromH1(hostdtest.H48, true, 40000+port)
		f.PeerLacksHostd = true
		if ways := f.WithBackups(bpf.Way{Port: 40000 + uint32(port)}, MaxBackups); len(ways) < 2 {
			t.Fatalf("port %d has no backup path", 40000+port)
		}
	}
}
