package network

import (
	"errors"
	"os"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
)

// Lacks says which optional parts of the kernel are known to be missing. Without root, none is.
type Lacks struct {
	TUN, Macvlan, HTB bool
}

// KernelLacks tries each part in a namespace of its own. It does so only once.
var KernelLacks = sync.OnceValue(func() (lacks Lacks) {
	_ = netns.DoInNew(func() error { // It fails without root.
		tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0)
		lacks.TUN = err != nil || tun.Close() != nil

		// The kernel refuses a macvlan on the loopback, but with another error if it has no macvlans at all.
		attrs := netlink.LinkAttrs{Name: "trial", ParentIndex: loopbackIndex}
		lacks.Macvlan = errors.Is(netlink.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs}), unix.EOPNOTSUPP)

		htb := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: loopbackIndex, Parent: netlink.HANDLE_ROOT})
		lacks.HTB = errors.Is(netlink.QdiscAdd(htb), unix.ENOENT)
		return nil
	})
	return lacks
})
