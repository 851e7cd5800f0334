package switchd

import (
	"sync"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/dataplane/drop"
)

// vethDrops sorts the frames that a host or a Linux router has lost in sending on its veth. The kernel has one counter
// for those that the veth's ring had no room for, which are the machine's drops, and for those that a real NIC would
// not have sent either. So the counter is read whenever the user changes the interface.
type vethDrops struct {
	mutex sync.Mutex
	// total is the kernel's counter as last read, which is the sum of byReason.
	total    uint64
	byReason drop.Counts
	// reason is that of the frames which are lost from now on.
	reason drop.Reason
}

// explainVethDrops charges the frames that were lost since the counter was last read to one reason, and later ones to
// another. The caller must be in the ports' namespace.
func (p *portInterface) explainVethDrops(untilNow, fromNow drop.Reason) {
	d := &p.vethDrops
	d.mutex.Lock()
	defer d.mutex.Unlock()
	p.chargeVethDrops(untilNow)
	d.reason = fromNow
}

// chargeVethDrops needs the mutex of vethDrops.
func (p *portInterface) chargeVethDrops(reason drop.Reason) {
	d := &p.vethDrops
	if total, ok := p.peerTXDrops(); ok && total > d.total {
		d.byReason[reason] += total - d.total
		d.total = total
	}
}

// addVethDrops records the frames that hosts and Linux routers have lost in sending on their veths. No socket counts
// what a veth's ring loses. The caller must be in the ports' namespace.
func (is *interfaces) addVethDrops(drops map[externalDrop]uint64) {
	for _, p := range is.byIndex {
		farEnd := is.topology.Links[p.Out.Link].Ends[1-p.Out.Side].Node
		if p.peerIndex == 0 || !farEnd.IsHost && !is.topology.IsLinux(farEnd) {
			continue
		}
		p.vethDrops.mutex.Lock()
		p.chargeVethDrops(p.vethDrops.reason)
		for reason, count := range p.vethDrops.byReason {
			if count > 0 {
				drops[externalDrop{p.Out.Reversed(), drop.Reason(reason)}] = count
			}
		}
		p.vethDrops.mutex.Unlock()
	}
}

// peerTXDrops reads the transmit drop counter of a veth's other end. It reports false if that end is gone.
func (p *portInterface) peerTXDrops() (count uint64, ok bool) {
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = int32(p.peerIndex)
	request := nl.NewNetlinkRequest(unix.RTM_GETLINK, unix.NLM_F_ACK)
	request.AddData(header)
	if p.peerNamespaceID >= 0 {
		request.AddData(nl.NewRtAttr(unix.IFLA_TARGET_NETNSID, nl.Uint32Attr(uint32(p.peerNamespaceID))))
	}

	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWLINK)
	if err != nil || len(replies) == 0 {
		return 0, false
	}
	peer, err := netlink.LinkDeserialize(nil, replies[0])
	if err != nil || peer.Attrs().Statistics == nil {
		return 0, false
	}
	return peer.Attrs().Statistics.TxDropped, true
}
