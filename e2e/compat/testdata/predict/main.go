// Predict prints the paths of seeded headers in the presets, in the topology file that it is given, and under every
// hash function and kind of group. It uses only the public API, so it builds against any release.
package main

import (
	"crypto/sha256"
	"fmt"
	"log"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"volur/topo"
)

// Of each network's headers, the first few are printed, to show an example when paths change. A digest covers all.
const (
	headers        = 2000
	printedHeaders = 2
)

var presets = []string{
	"paper", "paper-lb", "paper-lb-asym", "leafspine:4,3,2", "fattree:4", "fattree:8", "vl2:4,4,2",
	"jellyfish:16,4,2", "jellyfish:16,4,2,7", "facebook:4000",
}

// twoRacks has uplinks of unequal rates, so that the kinds of group differ. The %s is the settings of both ToRs.
const twoRacks = `
version: 1
switches: [{name: left, %[1]s}, {name: right, %[1]s}, s1, s2, s3]
hosts: [a, b, c, d]
links:
  - [a, left]
  - [b, left]
  - [c, right]
  - [d, right]
  - [left, s1]
  - [left, s1]
  - [left, s1]
  - {endpoints: [left, s2], rate: 500Mbit}
  - [left, s3]
  - [right, s1]
  - [right, s2]
  - {endpoints: [right, s3], rate: 250Mbit}
`

func main() {
	for _, name := range append(presets, os.Args[1:]...) {
		network, err := topo.Load(name)
		if err != nil {
			log.Fatal(err)
		}
		printPaths(filepath.Base(name), network)
	}

	settings := []string{"kind: linux"}
	for _, function := range []string{"crc16", "crc16-ccitt", "crc32-lo", "crc32-hi", "xor", "mix"} {
		for _, group := range []string{"modulo", "weighted", "resilient", "wcmp"} {
			settings = append(settings, fmt.Sprintf("hash: %s, group: %s", function, group))
		}
		hash := fmt.Sprintf("hash: {function: %s, rotate: 5, symmetric: true}", function)
		settings = append(settings, hash+", lag: true")
	}
	for _, setting := range settings {
		network, err := topo.Read("two-racks", strings.NewReader(fmt.Sprintf(twoRacks, setting)))
		if err != nil {
			log.Fatal(err)
		}
		printPaths("{"+setting+"}", network)
	}
}

func printPaths(name string, network *topo.Network) {
	random := rand.NewPCG(1, 2)
	hosts := network.Hosts()
	digest := sha256.New()

	for i := range headers {
		h := randomHeader(random, network, hosts, i%2 == 1)
		path, err := network.Predict(h)

		fmt.Fprintln(digest, path.String(), err != nil)
		for _, hop := range path {
			fmt.Fprintln(digest, hop.IP)
		}
		if i < printedHeaders {
			src := netip.AddrPortFrom(h.Src, h.SrcPort)
			dst := netip.AddrPortFrom(h.Dst, h.DstPort)
			fmt.Printf("%s: the path of %v %v > %v label %d\t%v\n", name, h.Proto, src, dst, h.FlowLabel, path)
		}
	}
	fmt.Printf("%s: the digest of %d paths\t%.8x\n", name, headers, digest.Sum(nil))
}

// randomHeader returns a header between two different hosts.
func randomHeader(random *rand.PCG, network *topo.Network, hosts []string, ipv6 bool) topo.Header {
	below := func(limit int) int { return int(random.Uint64() % uint64(limit)) }
	address := func(host int) netip.Addr {
		v4, v6, err := network.Addrs(hosts[host%len(hosts)])
		if err != nil {
			log.Fatal(err)
		}
		if ipv6 {
			return v6
		}
		return v4
	}

	const icmp, gre = 1, 47
	protocols := []topo.Proto{topo.TCP, topo.TCP, topo.TCP, topo.UDP, topo.UDP, icmp, gre}
	src := below(len(hosts))
	h := topo.Header{
		Src:     address(src),
		Dst:     address(src + 1 + below(len(hosts)-1)),
		Proto:   protocols[below(len(protocols))],
		SrcPort: uint16(below(1 << 16)),
		DstPort: uint16(below(1 << 16)),
	}
	if ipv6 {
		h.FlowLabel = uint32(below(1 << 20))
	}
	return h
}
