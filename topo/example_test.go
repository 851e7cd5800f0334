package topo_test

import (
	"fmt"
	"log"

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
