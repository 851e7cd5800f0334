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

// headersPerGroup leaves a hash that is wrong one chance in four billion.
const headersPerGroup = 32

// check asks the kernel where it would send some headers for each group, since nothing promises that its hash stays as it is.
func (rd *reading) check() {
	t := rd.topology
	table := forward.Compile(rd.State)
	random := rand.New(rand.NewPCG(1, 0))
	isChecked := map[*forward.Entry]bool{}
	for dst := range t.Hosts {
		key := forward.KeyOf(forward.Header{Dst: t.HostAddrs(dst).V4})
		entry := table.Entry(table.Lookup(&key))
		if isChecked[entry] || len(entry.Ports()) == 0 || entry.Multipath() && rd.Unpredictable != "" {
			continue
		}
		isChecked[entry] = true
		for i := 0; i < headersPerGroup && (i == 0 || entry.Multipath()) && len(t.Hosts) > 1; i++ {
			src := (dst + 1 + random.IntN(len(t.Hosts)-1)) % len(t.Hosts)
			h := forward.Header{Src: t.HostAddrs(src).V4, Dst: t.HostAddrs(dst).V4, Proto: []forward.Proto{forward.TCP, forward.UDP}[i%2], SrcPort: uint16(random.Uint32()), DstPort: uint16(random.Uint32())}
			if !rd.agreesOn(table, h) {
				return
			}
		}
	}
}

// deviceOf returns the interface that routes name for a port.
func (rd *reading) deviceOf(port int) int {
	return cmp.Or(rd.links[port].MasterIndex, rd.links[port].Index)
}

func (rd *reading) agreesOn(table *forward.Table, h forward.Header) bool {
	there, back := forward.KeyOf(h), forward.KeyOf(h.Reply())
	entry := table.Entry(table.Lookup(&there))
	// It comes in by a way that leads back, to pass a reverse-path filter.
	in := table.Egress(table.Lookup(&back), &back)
	if in < 0 {
		return true
	}
	switch device, err := askKernel(h, rd.deviceOf(in)); {
	case err != nil:
		rd.giveUp(fmt.Sprintf("does not forward from %v to %v (%v)", h.Src, h.Dst, err))
	case device == rd.deviceOf(table.Choose(entry, &there)):
		return true
	case entry.Multipath():
		rd.Unpredictable = fmt.Sprintf("chooses among its next hops for %v otherwise than Volur computes, as it would with a resilient group or another kernel's hash", h.Dst)
	default:
		rd.giveUp(fmt.Sprintf("sends %v elsewhere than its main table says", h.Dst))
	}
	return false
}

// askKernel is `ip route get` for a packet that comes in by an interface. It returns the one that it leaves by.
func askKernel(h forward.Header, in int) (out int, err error) {
	request := nl.NewNetlinkRequest(unix.RTM_GETROUTE, unix.NLM_F_REQUEST)
	request.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET, Dst_len: 32, Src_len: 32}})
	for kind, value := range map[int][]byte{
		unix.RTA_SRC: h.Src.AsSlice(), unix.RTA_DST: h.Dst.AsSlice(), unix.RTA_IIF: nl.Uint32Attr(uint32(in)), unix.RTA_IP_PROTO: {byte(h.Proto)},
		unix.RTA_SPORT: binary.BigEndian.AppendUint16(nil, h.SrcPort), unix.RTA_DPORT: binary.BigEndian.AppendUint16(nil, h.DstPort),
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
