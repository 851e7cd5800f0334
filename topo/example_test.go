package topo_test

import (
	"fmt"
	"log"
	"strings"

	"volur/topo"
)

func Example() {
	network, err := topo.Load("paper")
	if err != nil {
		log.Fatal(err)
	}
	src, _, _ := network.Addrs("h1")
	dst, _, _ := network.Addrs("h48")
	header := topo.Header{Src: src, Dst: dst, Proto: topo.TCP, DstPort: 5201}

	steered, err := network.Steer(header, topo.Goal{Via: []string{"core3"}, ReverseVia: []string{"core8"}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(network.Predict(steered.Header))
	fmt.Println(network.Predict(steered.Reply))
	// Output:
	// tor1,agg2,core3,agg10,tor12 <nil>
	// tor12,agg12,core8,agg4,tor1 <nil>
}

func ExampleNetwork_Predict() {
	network, err := topo.Load("leafspine:2,2,1")
	if err != nil {
		log.Fatal(err)
	}
	src, _, _ := network.Addrs("h1")
	dst, _, _ := network.Addrs("h2")

	path, err := network.Predict(topo.Header{Src: src, Dst: dst, Proto: topo.UDP, SrcPort: 40000, DstPort: 53})
	if err != nil {
		log.Fatal(err)
	}
	for _, hop := range path {
		fmt.Println(hop.Switch, hop.IP)
	}
	// Output:
	// leaf1 10.0.1.1
	// spine2 10.0.4.129
	// leaf2 10.0.2.130
}

// This finds a source port for each path between two hosts.
func ExampleNetwork_Paths() {
	network, err := topo.Load("leafspine:2,3,1")
	if err != nil {
		log.Fatal(err)
	}
	src, _, _ := network.Addrs("h1")
	dst, _, _ := network.Addrs("h2")
	header := topo.Header{Src: src, Dst: dst, Proto: topo.TCP, DstPort: 80}

	paths, err := network.Paths(src, dst)
	if err != nil {
		log.Fatal(err)
	}
	for path := range paths {
		steered, err := network.Steer(header, topo.Goal{Path: path})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(path, "from port", steered.Header.SrcPort)
	}
	// Output:
	// leaf1,spine1,leaf2 from port 61440
	// leaf1,spine2,leaf2 from port 61441
	// leaf1,spine3,leaf2 from port 61442
}

// Routes take the direct link of this triangle, so only MPLS labels lead a packet through s3.
func ExampleNetwork_Stitch() {
	network, err := topo.Read("triangle", strings.NewReader(`
version: 1
switches: [s1, s2, s3]
hosts: [a, b]
links: [[a, s1], [b, s2], [s1, s2], [s1, s3], [s3, s2]]
`))
	if err != nil {
		log.Fatal(err)
	}
	src, _, _ := network.Addrs("a")
	dst, _, _ := network.Addrs("b")
	header := topo.Header{Src: src, Dst: dst, Proto: topo.TCP, SrcPort: 40000, DstPort: 80}
	fmt.Println(network.Predict(header))

	header.Labels, err = network.Stitch(src, dst, []string{"s3"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(network.Predict(header))
	// Output:
	// s1,s2 <nil>
	// s1,s3,s2 <nil>
}
