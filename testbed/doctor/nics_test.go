package doctor

import (
	"strings"
	"testing"

	"volur/dataplane/ethtool"
	"volur/dataplane/nic"
	"volur/dataplane/xsk"
)

var (
	linux515 = xsk.Kernel{Release: "5.15.0"}
	linux68  = xsk.Kernel{Release: "6.8.0", HasFragments: true, HasMultiBuffer: true}
)

// described returns a NIC that needs no change at an MTU of 1500.
func described(kernel xsk.Kernel, driver string, mtu int, features *nic.XDPFeatures) NIC {
	return NIC{kernel: kernel, Description: nic.Description{
		Basics:         nic.Basics{Name: "eth1", Driver: driver, MTU: mtu},
		HasCarrier:     true,
		Queues:         ethtool.Queues{Active: 8, Max: 64},
		Rings:          ethtool.Rings{RX: 2048, MaxRX: 4096, TX: 512, MaxTX: 4096},
		HashesUDPPorts: new(true),
		XDP:            features,
	}}
}

func TestANICIsToldJustWhatItNeeds(t *testing.T) {
	ixgbe := &nic.XDPFeatures{Native: true, ZeroCopy: true}
	mlx5 := &nic.XDPFeatures{Native: true, ZeroCopy: true, Fragments: true}
	ice := &nic.XDPFeatures{Native: true, ZeroCopy: true, Fragments: true, ZeroCopyFragments: true}
	untuned := described(linux68, "ixgbe", 1500, ixgbe)
	untuned.Rings.RX = 512
	untuned.HashesUDPPorts = new(false)
	untuned.Offloads.LRO = true

	for name, c := range map[string]struct {
		nic      NIC
		warnings []string
	}{
		"tuned":            {described(linux68, "ixgbe", 1500, ixgbe), nil},
		"jumbo ice":        {described(linux68, "ice", 9000, ice), nil},
		"unknown and old":  {described(linux515, "other", 1500, nil), nil},
		"untuned":          {untuned, []string{"-G eth1 rx 2048", "-N eth1 rx-flow-hash udp4 sdfn", "-K eth1 lro off"}},
		"jumbo ixgbe":      {described(linux68, "ixgbe", 9000, ixgbe), []string{"only up to an MTU of 3050"}},
		"jumbo mlx5":       {described(linux68, "mlx5_core", 9000, mlx5), []string{"zero-copy works only up to"}},
		"jumbo ice on old": {described(linux515, "ice", 9000, nil), []string{"6.6: native XDP works only"}},
		"bond":             {described(linux68, "bonding", 1500, ice), []string{"eth1 is a bond", "generic mode"}},
	} {
		var got []string
		for _, check := range c.nic.Checks() {
			if check.Status != OK {
				got = append(got, check.Detail)
			}
		}
		if len(got) != len(c.warnings) {
			t.Errorf("%s: got %q, want %q", name, got, c.warnings)
			continue
		}
		for i, want := range c.warnings {
			if !strings.Contains(got[i], want) {
				t.Errorf("%s: got %q, want %q in it", name, got[i], want)
			}
		}
	}
}
