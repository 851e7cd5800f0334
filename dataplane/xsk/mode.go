package xsk

import (
	"fmt"

	"volur/bpf"
	"volur/dataplane/nic"
)

// Mode is how frames get between an interface and its sockets.
type Mode string

// The modes, fastest first.
const (
	ZeroCopy Mode = "zero-copy"
	Native   Mode = "native"
	Generic  Mode = "generic"
)

// isJumbo reports whether an interface may receive frames that are too large for one buffer.
func isJumbo(b nic.Basics) bool { return b.MTU > nic.DriverNamed(b.Driver).MaxLinearMTU() }

// firstMode returns the mode to try on an interface, which is no faster than best.
func firstMode(b nic.Basics, best Mode) Mode {
	switch driver := nic.DriverNamed(b.Driver); {
	case driver.Stacked != "":
		return Generic
	case driver.IsVirtual && best == ZeroCopy:
		return Native // Trying zero-copy would pin the memory for nothing.
	}
	return best
}

// whyGeneric says why an interface is in generic mode although a faster one was asked for, and what to do.
// The driver may have refused the program with an error.
func (k Kernel) whyGeneric(b nic.Basics, refusal error) string {
	const slow = "runs in generic mode, which is slow"
	driver := nic.DriverNamed(b.Driver)
	lowerMTU := fmt.Sprintf("`ip link set %s mtu %d`", b.Name, bpf.MaxPlainMTU)
	switch {
	case driver.Stacked != "":
		return fmt.Sprintf("%s is %s, so it %s: for speed, use a NIC itself", b.Name, driver.Stacked, slow)
	case isJumbo(b) && !k.HasFragments:
		return fmt.Sprintf("%s %s: its MTU of %d needs XDP fragments, which Linux %s lacks, so boot 5.18 or later, "+
			"or run %s", b.Name, slow, b.MTU, k.Release, lowerMTU)
	case isJumbo(b):
		return fmt.Sprintf("%s %s: its driver refuses XDP at an MTU of %d (%v), so try %s",
			b.Name, slow, b.MTU, refusal, lowerMTU)
	}
	return fmt.Sprintf("%s %s: its driver refuses XDP (%v), so see `volur doctor %[1]s`", b.Name, slow, refusal)
}
