package hostd

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/graph"
	"volur/topo/predict"
)

// probePause is between the probes of an order, so that a host sends no burst.
const probePause = time.Millisecond

// A volley is the probes of one order. bpf/probe.h says what they are.
type volley struct {
	*protocol.ProbeOrder
	src, dst netip.Addr
	socket   int
	sent     uint32
}

// SendProbes returns once the probes have left.
func (d *hostd) SendProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	network, _ := d.state.Current()
	if network == nil {
		return nil, status.Error(codes.Unavailable, errNoState.Error())
	}
	sockets := map[string]int{}
	defer func() {
		for _, socket := range sockets {
			_ = unix.Close(socket)
		}
	}()
	volleys := make([]volley, len(orders.GetOrders()))
	longest := uint32(0)
	for i, order := range orders.GetOrders() {
		var err error
		volleys[i], err = d.prepareVolley(predict.TopologyOf(network), order, sockets)
		if err != nil {
			return nil, status.Error(codes.InvalidArgument, err.Error())
		}
		longest = max(longest, order.GetCount())
	}
	for turn := uint32(0); turn < longest && ctx.Err() == nil; turn++ {
		for i := range volleys {
			if v := &volleys[i]; turn < v.GetCount() && unix.Sendto(v.socket, v.next(), unix.MSG_DONTWAIT, &unix.SockaddrInet4{Addr: v.dst.As4()}) == nil {
				v.sent++
			}
		}
		time.Sleep(probePause)
	}
	counts := new(protocol.ProbeCounts)
	for _, v := range volleys {
		counts.Counts = append(counts.Counts, v.sent)
		counts.Reaches = append(counts.Reaches, v.sent)
	}
	return counts, nil
}

// prepareVolley takes names alone, so that probes can go nowhere but to the topology's hosts.
func (d *hostd) prepareVolley(t *graph.Topology, order *protocol.ProbeOrder, sockets map[string]int) (volley, error) {
	src, srcErr := t.Host(order.GetSrc())
	dst, dstErr := t.Host(order.GetDst())
	if err := errors.Join(srcErr, dstErr, d.serves(order.GetSrc())); err != nil {
		return volley{}, err
	}
	if order.GetCount() > protocol.MostProbesInOrder || order.GetId() >= protocol.OrderIDs || order.GetSrcPort() >= 1<<16 {
		return volley{}, errors.New("an order has a count, an ID or a port that cannot be")
	}
	if _, isOpen := sockets[order.GetSrc()]; !isOpen {
		err := d.hosts[order.GetSrc()].enter(func() error {
			socket, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
			if err == nil {
				sockets[order.GetSrc()] = socket
			}
			return err
		})
		if err != nil {
			return volley{}, err
		}
	}
	return volley{ProbeOrder: order, src: t.HostAddrs(src).V4, dst: t.HostAddrs(dst).V4, socket: sockets[order.GetSrc()]}, nil
}

// next returns the IP packet of the next probe. The kernel fills in its length and its header's checksum.
func (v *volley) next() []byte {
	const tcpLen, reset, ack, ttl = 20, 0x04, 0x10, 64
	number, flags := v.GetId()<<8|v.sent, byte(reset)
	if v.GetEcho() {
		flags = ack
	}
	packet := append(append([]byte{0x45, 0, 0, 0, 0, 0, 0x40, 0, ttl, unix.IPPROTO_TCP, 0, 0}, v.src.AsSlice()...), v.dst.AsSlice()...)
	packet = binary.BigEndian.AppendUint32(packet, v.GetSrcPort()<<16|protocol.ProbePort)
	packet = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(packet, number), number)
	packet = append(packet, tcpLen/4<<4, flags, 0, 0, 0, 0, 0, 0)
	sum := uint32(unix.IPPROTO_TCP + tcpLen)
	for covered := packet[12:]; len(covered) > 0; covered = covered[2:] {
		sum += uint32(binary.BigEndian.Uint16(covered))
	}
	sum = sum&0xffff + sum>>16
	binary.BigEndian.PutUint16(packet[len(packet)-4:], ^uint16(sum+sum>>16))
	return packet
}

// CountProbes says what has come of some orders so far.
func (d *hostd) CountProbes(ctx context.Context, orders *protocol.ProbeOrders) (*protocol.ProbeCounts, error) {
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	counts := new(protocol.ProbeCounts)
	for _, order := range orders.GetOrders() {
		arrivals := d.programs.Arrivals(order.GetId())
		counts.Counts = append(counts.Counts, arrivals.Count)
		counts.Reaches = append(counts.Reaches, arrivals.Reach)
	}
	return counts, nil
}
