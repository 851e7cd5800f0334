//go:build vm

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"volur/internal/machine/netns"
)

// The tests in this file run inside a virtual machine, whose kernel has bonds and VLAN devices. Veths stand for NICs.

// makeInterfaces runs a script that makes interfaces, and deletes the named ones when the test ends.
func makeInterfaces(t *testing.T, text string, names ...string) {
	requireGuest(t)
	script(t, text)
	t.Cleanup(func() {
		for _, name := range names {
			script(t, "ip link del "+name)
		}
	})
}

// cabledBy returns a topology whose two switches are joined by a cable between two interfaces.
func cabledBy(t *testing.T, left, right string) string {
	return writeFile(t, "cable.yaml", fmt.Sprintf(`
version: 1
defaults: {link: {rate: 50Mbit}}
switches: [s1, s2]
hosts: [a, b]
links: [{endpoints: [s1, s2], interfaces: {s1: %s, s2: %s}}, [a, s1], [s2, b]]`, left, right))
}

func TestGuestLendsANICThatIsNamedLikeAHostsInterface(t *testing.T) {
	makeInterfaces(t, "ip link add eth0 up type veth peer eth1; ip link set eth1 up", "eth0")
	up(t, cabledBy(t, "eth0", "eth1"))
	checkReaches(t, "a", "b")
}

func TestGuestRefusesABondAsALinkByName(t *testing.T) {
	makeInterfaces(t, `ip link add left type veth peer right
		ip link add both up type bond
		ip link set left master both
		ip link set right up`, "both", "left")
	checkFails(t, 2, "both is a bond", "up "+cabledBy(t, "both", "right"))
	checkFails(t, 2, "left belongs to the bond both", "up "+cabledBy(t, "left", "right"))
	checkNothingLeft(t)

	contains(t, volur(t, "doctor both"), "both is a bond", "generic mode")
	if r := try(t, "doctor left"); r.status != 1 || !strings.Contains(r.out, "left belongs to the bond both") {
		t.Errorf("got %+v", r)
	}
}

func TestGuestCarriesALinkOverVLANDevices(t *testing.T) {
	makeInterfaces(t, `ip link add left up type veth peer right
		ip link set right up
		ip link add left.7 up link left type vlan id 7
		ip link add right.7 up link right type vlan id 7`, "left.7", "right.7", "left")
	checkFails(t, 2, "left carries the vlan left.7", "up "+cabledBy(t, "left", "right.7"))
	contains(t, volur(t, "doctor left left.7"), "left carries the vlan left.7", "left.7 is a VLAN device")

	lab := up(t, cabledBy(t, "left.7", "right.7"))
	if lab.Modes["generic"] != 2 {
		t.Errorf("the interfaces' modes are %v", lab.Modes)
	}
	checkReaches(t, "a", "b")
}

// The other end of each tunnel is Linux's own gretap, in the namespace "b".
func TestGuestTunnelsOverBondsAndVLANDevices(t *testing.T) {
	requireGuest(t)
	// The script makes "wire" in the namespace "underlay" and eth0 in "b", from the two cables nic1 and nic2.
	const makeWire = `for nic in nic1 nic2; do ip -n underlay link add $nic type veth peer $nic netns b; done
		for end in underlay:wire b:eth0; do
			ip="ip -n ${end%%:*} link"
			name=${end#*:}
			%s
		done`
	const bondOfBoth = "$ip set nic1 master $bond; $ip set nic2 master $bond"

	for _, c := range []struct {
		name, stack string
		isBonded    bool
	}{
		{"VLAN", "$ip set nic1 up; $ip add $name link nic1 type vlan id 7", false},
		{"bond", "bond=$name; $ip add $bond type bond mode active-backup miimon 50; " + bondOfBoth, true},
		{"VLAN on a bond", "bond=both; $ip add $bond up type bond mode balance-xor miimon 50; " + bondOfBoth +
			"; $ip add $name link $bond type vlan id 7", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			script(t, "ip netns add b")
			t.Cleanup(func() { script(t, "ip netns del b") })
			startSwitchdWithTunnel(t, "gre", fmt.Sprintf(makeWire, c.stack))
			must(t, netns.Do("b", func() error { return startGretap("gre") }))
			// A veth would hand on large packets with unfinished checksums, which no cable does.
			must(t, netns.Do("b", func() error { return turnOffOffloads("tunnel") }))

			conn := dialEcho(t, "a", "10.0.2.2")
			checkEcho(t, conn)
			if c.isBonded {
				script(t, "ip -n underlay link set nic1 down")
				checkEcho(t, conn)
			}
		})
	}
}
