package hostd

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/service/daemon"
	"volur/service/protocol"
	"volur/topo/balance"
	"volur/topo/graph"
	"volur/topo/predict"
)

var paper, _ = graph.Preset("paper")

func connectionFromH1(dst int, ipv6 bool, port uint16) *connection {
	tuple := bpf.NewTuple(netip.AddrPortFrom(paper.HostAddrs(0).Of(ipv6), port), netip.AddrPortFrom(paper.HostAddrs(dst).Of(ipv6), 80))
	return &connection{connectionID: connectionID{tuple: tuple}, role: bpf.RoleClient, host: "h1", peer: paper.Hosts[dst].Name}
}

func TestEachSpareSharesOnlyTheToRsWithTheWayBefore(t *testing.T) {
	network := predict.Healthy(paper)
	property.Check(t, func(t *rapid.T) {
		port := rapid.Uint16Min(1024).Draw(t, "port")
		dst := rapid.IntRange(1, 47).Draw(t, "dst")
		c := connectionFromH1(dst, rapid.Bool().Draw(t, "ipv6"), port)
		f := &wayFinder{network: network, connection: c, random: rand.New(rand.NewPCG(uint64(port), 0)), usable: func(port uint32) bool { return port%2 == 0 }}
		ways := f.withSpares(bpf.Way{Port: uint32(port)}, spareCount)
		if sameRack := dst < 4; sameRack != (len(ways) == 1) || !sameRack && len(ways) != 1+spareCount {
			t.Fatalf("got %v", ways)
		}
		for i := 1; i < len(ways); i++ {
			if shared := f.footprintOf(ways[i]).overlap(f.footprintOf(ways[i-1])); shared != 2 || !f.isIPv6() && ways[i].Port%2 != 0 {
				t.Fatalf("way %d of %v shares %d components", i, ways, shared)
			}
		}
	})
}

func TestASinglePathGetsNoSpares(t *testing.T) {
	chain, _ := graph.Preset("leafspine:2,1,1")
	c := &connection{role: bpf.RoleClient}
	c.tuple = bpf.NewTuple(netip.AddrPortFrom(chain.HostAddrs(0).V4, 40000), netip.AddrPortFrom(chain.HostAddrs(1).V4, 80))
	f := &wayFinder{network: predict.Healthy(chain), connection: c, random: rand.New(rand.NewPCG(1, 0)), usable: func(uint32) bool { return true }}
	if ways := f.withSpares(bpf.Way{Port: 40000}, spareCount); len(ways) != 1 {
		t.Errorf("got %v", ways)
	}
}

const exampleConfig = "../examples/daemons/hostd.yaml"

func TestConfigReadsBack(t *testing.T) {
	want, err := LoadConfig(exampleConfig)
	if err != nil {
		t.Fatal(err)
	}
	want.Reroute = false
	want.TC = Clsact
	want.Hosts[0].Namespace = "n"
	want.Policy = "letflow"
	want.Scale = 7
	want.Balancing = balance.Completed(balance.Settings{FlowletGap: 7000})
	if got, err := readConfig(daemon.File{Name: "c"}, bytes.NewReader(want.YAML())); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func FuzzConfig(f *testing.F) {
	example, _ := os.ReadFile(exampleConfig)
	f.Add(example)
	f.Fuzz(func(t *testing.T, text []byte) {
		if config, err := readConfig(daemon.File{Name: "c"}, bytes.NewReader(text)); err != nil && !input.IsBad(err) || err == nil && len(config.Hosts) == 0 {
			t.Errorf("got %+v, %v", config, err)
		}
	})
}

func FuzzProposal(f *testing.F) {
	body, _ := proto.Marshal(&protocol.Proposal{Client: "10.0.1.2:1", Server: "10.0.2.2:2", Ways: []*protocol.Way{{Port: 5}}, Kept: []uint32{6}})
	f.Add(body)
	f.Fuzz(func(t *testing.T, body []byte) {
		var proposal protocol.Proposal
		_ = proto.Unmarshal(body, &proposal)
		if _, plan, err := decodeProposal(&proposal); err == nil && (plan.Count == 0 || slices.Contains(portsOf(plan.Ways[:plan.Count]), 0)) {
			t.Errorf("got %+v", plan)
		}
	})
}
