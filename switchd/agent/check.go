package agent

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/topo/forward"
)

// headersPerGroup is how many headers each group is tried with. A wrong hash then has one chance in four billion
// of going unnoticed.
const headersPerGroup = 32

// checkAgainstKernel asks the kernel where it would send some headers for each group, and marks the router as
// unpredictable if Volur computes another answer. Linux does not promise that its hash stays the same.
func (sr *stateReader) checkAgainstKernel() {
	t := sr.topology
	if len(t.Hosts) < 2 {
		return
	}
	table := forward.Compile(sr.State)
	random := rand.New(rand.NewPCG(1, 0))
	isChecked := map[*forward.Entry]bool{}
	for dst := range t.Hosts {
		key := forward.KeyOf(forward.Header{Dst: t.HostAddrs(dst).V4})
		entry := table.Entry(table.Lookup(&key))
		if isChecked[entry] || len(entry.Ports()) == 0 || entry.Multipath() && sr.Unpredictable != "" {
			continue
		}
		isChecked[entry] = true

		headers := 1
		if entry.Multipath() {
			headers = headersPerGroup
		}
		for i := range headers {
			src := (dst + 1 + random.IntN(len(t.Hosts)-1)) % len(t.Hosts) // any host but dst
			header := forward.Header{
				Src:     t.HostAddrs(src).V4,
				Dst:     t.HostAddrs(dst).V4,
				Proto:   []forward.Proto{forward.TCP, forward.UDP}[i%2],
				SrcPort: uint16(random.Uint32()),
				DstPort: uint16(random.Uint32()),
			}
			if !sr.checkHeader(table, header) {
				return
			}
		}
	}
}

// checkHeader reports whether the kernel sends a header where the table says. If not, it records why in the state.
func (sr *stateReader) checkHeader(table *forward.Table, h forward.Header) bool {
	key := forward.KeyOf(h)
	entry := table.Entry(table.Lookup(&key))

	// The packet comes in by the port that its reply would leave by, so that it passes a reverse-path filter.
	replyKey := forward.KeyOf(h.Reply())
	inPort := table.Egress(table.Lookup(&replyKey), &replyKey)
	if inPort < 0 {
		return true
	}

	outInterface, err := kernelEgress(h, sr.routedInterface(inPort))
	switch {
	case err != nil:
		sr.markOpaque(fmt.Sprintf("does not forward from %v to %v (%v)", h.Src, h.Dst, err))
	case outInterface == sr.routedInterface(table.Choose(entry, &key)):
		return true
	case entry.Multipath():
		sr.Unpredictable = fmt.Sprintf("chooses among its next hops for %v otherwise than Volur computes, "+
			"as it would with a resilient group or another kernel's hash", h.Dst)
	default:
		sr.markOpaque(fmt.Sprintf("sends %v elsewhere than its main table says", h.Dst))
	}
	return false
}

// routedInterface returns the index of the interface that routes name for a port: the port's bridge if it has one,
// or else the port's own interface.
func (sr *stateReader) routedInterface(port int) int {
	return cmp.Or(sr.interfaces[port].MasterIndex, sr.interfaces[port].Index)
}

// kernelEgress does what `ip route get` does for a packet that comes in by the interface with index in. It returns
// the index of the interface that the packet would leave by.
func kernelEgress(h forward.Header, in int) (out int, err error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_REQUEST)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET, Dst_len: 32, Src_len: 32}})
	for kind, value := range map[int][]byte{
		unix.RTA_IIF:      nl.Uint32Attr(uint32(in)),
		unix.RTA_SRC:      h.Src.AsSlice(),
		unix.RTA_DST:      h.Dst.AsSlice(),
		unix.RTA_IP_PROTO: {byte(h.Proto)},
		unix.RTA_SPORT:    binary.BigEndian.AppendUint16(nil, h.SrcPort),
		unix.RTA_DPORT:    binary.BigEndian.AppendUint16(nil, h.DstPort),
	} {
		request.AddData(nl.NewRtAttr(kind, value))
	}

	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWROUTE)
	if err != nil || len(replies) == 0 {
		return 0, cmp.Or(err, errors.New("no answer"))
	}
	attributes, err := nl.ParseRouteAttrAsMap(replies[0][unix.SizeofRtMsg:])
	if value := attributes[unix.RTA_OIF].Value; len(value) == 4 {
		out = int(binary.NativeEndian.Uint32(value))
	}
	return out, err
}
