// Package probe sends the probes that the service orders, and tells it how many have arrived.
package probe

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/service/protocol"
	"volur/topo/graph"
)

// interval is the time between two probes of an order, so that a host sends no burst.
const interval = time.Millisecond

// A Prober sends and counts probes for the served hosts. It keeps no state, so any goroutine may call it.
type Prober struct {
	hosts    hosts.Set
	arrivals func(orderID uint32) bpf.Arrivals
}

// New returns a Prober. arrivals reads what the host programs have counted for an order.
func New(served hosts.Set, arrivals func(orderID uint32) bpf.Arrivals) *Prober {
	return &Prober{hosts: served, arrivals: arrivals}
}

// A train is the series of probes that one order asks for.
type train struct {
	order    *protocol.ProbeOrder
	src, dst netip.Addr
	// socket is a raw socket in the namespace of the order's source.
	socket int
	// sent counts the probes that have left, and so is also the number of the next one.
	sent uint32
}

// Send sends the probes of all orders side by side, and returns how many of each have left. It stops early if ctx
// ends. If any order cannot be carried out, it sends nothing.
func (p *Prober) Send(
	ctx context.Context, t *graph.Topology, orders []*protocol.ProbeOrder,
) (*protocol.ProbeCounts, error) {
	sockets := rawSockets{}
	defer sockets.close()

	trains := make([]*train, len(orders))
	maxCount := uint32(0)
	for i, order := range orders {
		prepared, err := p.prepare(t, order, sockets)
		if err != nil {
			return nil, err
		}
		trains[i] = prepared
		maxCount = max(maxCount, order.GetCount())
	}

	for round := uint32(0); round < maxCount && ctx.Err() == nil; round++ {
		for _, train := range trains {
			if round < train.order.GetCount() {
				train.sendNext()
			}
		}
		time.Sleep(interval)
	}

	counts := new(protocol.ProbeCounts)
	for _, train := range trains {
		counts.Counts = append(counts.Counts, train.sent)
		counts.Reaches = append(counts.Reaches, train.sent)
	}
	return counts, nil
}

// Count returns, for each order, how many of its probes have arrived, and one more than their highest number.
func (p *Prober) Count(orders []*protocol.ProbeOrder) *protocol.ProbeCounts {
	counts := new(protocol.ProbeCounts)
	for _, order := range orders {
		arrivals := p.arrivals(order.GetId())
		counts.Counts = append(counts.Counts, arrivals.Count)
		counts.Reaches = append(counts.Reaches, arrivals.MinSent)
	}
	return counts
}

// prepare checks an order and returns its train. An order names hosts and never addresses, so that probes can go
// only to the hosts of the topology.
func (p *Prober) prepare(t *graph.Topology, order *protocol.ProbeOrder, sockets rawSockets) (*train, error) {
	src, srcErr := t.Host(order.GetSrc())
	dst, dstErr := t.Host(order.GetDst())
	if err := errors.Join(srcErr, dstErr, p.hosts.Require(order.GetSrc())); err != nil {
		return nil, err
	}

	isValid := order.GetCount() <= protocol.MaxProbesPerOrder &&
		order.GetId() < protocol.OrderIDs &&
		order.GetSrcPort() <= math.MaxUint16
	if !isValid {
		const form = "an order takes a count up to %d, an ID below %d and a source port up to 65535"
		return nil, fmt.Errorf(form, protocol.MaxProbesPerOrder, protocol.OrderIDs)
	}

	socket, err := sockets.of(p.hosts[order.GetSrc()])
	if err != nil {
		return nil, err
	}
	return &train{order: order, src: t.HostAddrs(src).V4, dst: t.HostAddrs(dst).V4, socket: socket}, nil
}

// sendNext tries to send one probe. A probe that cannot leave uses up no number, so it will not look lost.
func (t *train) sendNext() {
	to := &unix.SockaddrInet4{Addr: t.dst.As4()}
	if err := unix.Sendto(t.socket, t.nextPacket(), unix.MSG_DONTWAIT, to); err == nil {
		t.sent++
	}
}

// rawSockets has a raw IPv4 socket for each host that has needed one.
type rawSockets map[*hosts.Host]int

// of returns a host's socket, which it opens if there is none.
func (s rawSockets) of(host *hosts.Host) (int, error) {
	if socket, isOpen := s[host]; isOpen {
		return socket, nil
	}
	err := host.InNamespace(func() error {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		if err == nil {
			s[host] = socket
		}
		return err
	})
	return s[host], err
}

func (s rawSockets) close() {
	for _, socket := range s {
		_ = unix.Close(socket)
	}
}
