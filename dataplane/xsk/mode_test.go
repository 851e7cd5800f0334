package xsk

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"volur/dataplane/nic"
	"volur/internal/input"
)

var (
	linux515 = Kernel{Release: "5.15.0"}
	linux61  = Kernel{Release: "6.1.0", HasFragments: true}
	linux68  = Kernel{Release: "6.8.0", HasFragments: true, HasMultiBuffer: true}
)

func TestOnlyNICsTryZeroCopyAndStackedInterfacesAreGeneric(t *testing.T) {
	for driver, want := range map[string]Mode{
		"ixgbe": ZeroCopy, "unheard_of": ZeroCopy, "veth": Native, "tun": Native,
		"bonding": Generic, "802.1Q VLAN Support": Generic, "bridge": Generic,
	} {
		b := nic.Basics{Driver: driver}
		if got := firstMode(b, ZeroCopy); got != want || firstMode(b, Generic) != Generic {
			t.Errorf("%s starts in %s mode, want %s", driver, got, want)
		}
	}
}

func TestGenericModeHasItsTrueCause(t *testing.T) {
	for _, c := range []struct {
		kernel Kernel
		driver string
		mtu    int
		want   string
	}{
		{linux515, "bonding", 9000, "eth1 is a bond, so"},
		{linux68, "802.1Q VLAN Support", 1500, "eth1 is a VLAN device, so"},
		{linux515, "ice", 9000, "Linux 5.15.0 lacks, so boot 5.18 or later, or run `ip link set eth1 mtu 3000`"},
		{linux68, "ixgbe", 9000, "its driver refuses XDP at an MTU of 9000 (invalid argument)"},
		{linux515, "ixgbe", 3050, "its driver refuses XDP (invalid argument)"},
		{linux515, "e1000", 1500, "its driver refuses XDP (invalid argument), so see `volur doctor eth1`"},
	} {
		got := c.kernel.whyGeneric(nic.Basics{Name: "eth1", Driver: c.driver, MTU: c.mtu}, unix.EINVAL)
		if !strings.Contains(got, c.want) {
			t.Errorf("got %q, want %q in it", got, c.want)
		}
	}
}

func TestJumboLinksNeedSocketsThatTakeSeveralBuffers(t *testing.T) {
	for _, kernel := range []Kernel{linux515, linux61, linux68} {
		if kernel.CheckMTU(3000) != nil || input.IsBad(kernel.CheckMTU(3001)) == kernel.HasMultiBuffer {
			t.Errorf("%+v: got %v and %v", kernel, kernel.CheckMTU(3000), kernel.CheckMTU(3001))
		}
	}
}
