package bpf

import (
	"testing"

	"github.com/vishvananda/netlink"

	"volur/internal/testkit/sandbox"
)

func TestEveryTableIsInheritedFromAnyHook(t *testing.T) {
	sandbox.Require(t)
	spec, err := loadHost()
	if err != nil {
		t.Fatal(err)
	}
	for _, hooks := range []Hooks{{}, {Clsact: true}, {XDP: true}} {
		veth := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "heir"}, PeerName: "peer"}
		h, err := LoadHost(HostOptions{Connections: 8, Policy: "volur"})
		if err != nil || netlink.LinkAdd(veth) != nil || h.Attach(veth.Name, hooks) != nil || h.Close() != nil {
			t.Fatalf("%+v: cannot attach: %v", hooks, err)
		}
		heritage, err := Inherit(veth.Name)
		for name := range spec.Maps {
			if isConstants := name[0] == '.'; !isConstants && heritage[name] == nil {
				t.Errorf("%+v: %s is not inherited: %v", hooks, name, err)
			}
		}
		heritage.Close()
		if netlink.LinkDel(veth) != nil {
			t.Fatal("the veth stays")
		}
	}
}
