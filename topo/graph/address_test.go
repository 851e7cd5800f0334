package graph_test

import (
	"net/netip"
	"testing"

	"volur/topo/format"
)

func TestExtraAddressesAreTheUnassignedOnesOfARacksSubnet(t *testing.T) {
	topology, err := format.Load("leafspine:2,4,4")
	if err != nil {
		t.Fatal(err)
	}
	for want, addrs := range map[bool][]string{
		true: {"10.0.2.6", "10.0.2.128", "10.0.2.133", "10.0.2.254", "fd10:2::6", "fd10:2::ff", "fd10:2::1:0:0:2"},
		false: {
			"10.0.2.0", "10.0.2.1", "10.0.2.5", "10.0.2.129", "10.0.2.132", "10.0.2.255",
			"10.0.3.77", "10.0.0.77", "10.0.99.77", "11.0.2.77", "::ffff:10.0.2.77",
			"fd10:2::", "fd10:2::2", "fd10:2::81", "fd10:2:0:1::77", "fd10:3::77", "fd10::77", "fd11:2::77",
		},
	} {
		for _, addr := range addrs {
			if tor, isExtra := topology.RackOfExtra(netip.MustParseAddr(addr)); isExtra != want || want && tor != 1 {
				t.Errorf("%s: got %v, in rack %d", addr, isExtra, tor)
			}
		}
	}
}
