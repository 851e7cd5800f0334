package probe

import (
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"

	"volur/hostd/internal/hostdtest"
	"volur/hostd/internal/kernel"
	"volur/internal/testkit/sandbox"
	"volur/service/protocol"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

func TestAnOrderThatCannotLeaveSpoilsNoOther(t *testing.T) {
	sandbox.Require(t)

	// The host has an MTU of 1500, and no IPv6 address.
	veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "host", MTU: 1500, Flags: net.FlagUp}, PeerName: "peer"}
	if err := netlink.LinkAdd(veth); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = netlink.LinkDel(veth) }()
	address, _ := netlink.ParseAddr(hostdtest.Paper.HostSubnets(0)[0].String())
	if err := netlink.AddrAdd(veth, address); err != nil {
		t.Fatal(err)
	}

	before := int64(kernel.Monotonic())
	got, err := New(hostdtest.Hosts("h1"), nil).Send(t.Context(), hostdtest.Paper, []*protocol.ProbeOrder{
		{Src: "h1", Dst: "h2", Count: 3, Bytes: 1501},
		{Src: "h1", Dst: "h2", Count: 3, Bytes: 1 << 31},
		{Src: "h1", Dst: "h2", Count: 3, Ipv6: true},
		{Src: "h1", Dst: "h2", Count: 3, Bytes: 1500},
	})
	if err != nil || !slices.Equal(got.GetCounts(), []uint32{0, 0, 0, 3}) || len(got.GetTimes()) != 4 {
		t.Fatalf("got %v, %v", got, err)
	}
	leftAt := got.GetTimes()[3].GetAtNs()
	after := int64(kernel.Monotonic())
	if len(leftAt) != 3 || !slices.IsSorted(slices.Concat([]int64{before}, leftAt, []int64{after})) {
		t.Errorf("the probes left at %v, and the call began at %v", leftAt, before)
	}
}
