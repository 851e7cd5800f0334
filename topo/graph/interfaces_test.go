package graph_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/draw"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
)

// drawSeveralLinks draws a chain of three switches with three hosts. It also returns the ToRs of each host's links.
func drawSeveralLinks(t *rapid.T) (*graph.Topology, [3][]int) {
	var tors [3][]int
	text := "version: 1\nswitches: [s0, s1, s2]\nhosts: [h0, h1, h2]\nlinks:\n- [s0, s1]\n- [s1, s2]\n"
	further := rapid.SliceOfN(rapid.IntRange(0, 2), 1, 6).Draw(t, "further")
	for _, host := range rapid.Permutation(append(further, 0, 1, 2)).Draw(t, "order") {
		tor := rapid.IntRange(0, 2).Draw(t, "tor")
		tors[host] = append(tors[host], tor)
		line := rapid.SampledFrom([]string{"- [h%d, s%d]\n", "- [s%[2]d, h%[1]d]\n"}).Draw(t, "line")
		text += fmt.Sprintf(line, host, tor)
	}
	topology, err := format.Read("t.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return topology, tors
}

func TestEachLinkOfAHostHasItsOwnNameAndAddress(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology, tors := drawSeveralLinks(t)
		if names := topology.HostNames(); !slices.Equal(names, []string{"h0", "h1", "h2"}) {
			t.Fatalf("the hosts are %v", names)
		}
		for host := range tors {
			entries := topology.InterfacesOf(host)
			for number, tor := range tors[host] {
				entry := entries[number]
				name := strings.TrimSuffix(fmt.Sprintf("h%d-eth%d", host, number), "-eth0")
				addr := topology.HostAddrs(entry).V4
				if topology.HostAt(addr) != name || !topology.Block(tor)[0].Contains(addr) {
					t.Fatalf("%s has %v, which is %s's", name, addr, topology.HostAt(addr))
				}

				// A link is found by its own name, and by its host's with its number among those to the ToR.
				want := []graph.Direction{topology.TowardsHost(entry).Reversed()}
				nth := strings.Count(fmt.Sprint(tors[host][:number+1]), fmt.Sprint(tor))
				byName, _ := topology.Between(name, fmt.Sprint("s", tor))
				byNumber, _ := topology.Between(topology.WholeName(entry), fmt.Sprintf("s%d#%d", tor, nth))
				if !slices.Equal(byName, want) || !slices.Equal(byNumber, want) {
					t.Fatalf("%s: got %v and %v, want %v", name, byName, byNumber, want)
				}
			}
		}
	})
}

func TestAPathBeginsAndEndsAtTheLinksOfItsAddresses(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology, _ := drawSeveralLinks(t)
		network := predict.Healthy(topology)
		for src := range topology.Hosts {
			for dst := range topology.Hosts {
				header := forward.Header{Src: topology.HostAddrs(src).V6, Dst: topology.HostAddrs(dst).V6}
				crossed, found := predict.DirectionsOf(network, header)
				if isLocal := topology.Whole(src) == topology.Whole(dst); isLocal == found {
					t.Fatalf("%v crosses %v", header, crossed)
				}
				if found && (crossed[0] != topology.TowardsHost(src).Reversed() ||
					crossed[len(crossed)-1] != topology.TowardsHost(dst)) {
					t.Fatalf("%v crosses %v", header, crossed)
				}
			}
		}
	})
}

func TestExportsShowAHostWithSeveralLinksOnce(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology, _ := drawSeveralLinks(t)
		text := string(format.YAML(topology))
		again, err := format.Read("t.yaml", strings.NewReader(text))
		if err != nil || !reflect.DeepEqual(again, topology) {
			t.Fatalf("%s does not read back: %v", text, err)
		}
		if strings.Count(string(draw.SVG(topology)), "<circle") != 3 ||
			strings.Contains(string(draw.DOT(topology)), "-eth") {
			t.Fatalf("an interface is drawn like a host in %s", text)
		}
	})
}
