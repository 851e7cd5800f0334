package switchd

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/internal/machine/netns"
	"volur/topo/graph"
)

// A real NIC slows a host that sends faster than its link, and neither drops nor marks. A TAP or a veth cannot do that,
// since it releases each packet from its socket at once. So an HTB qdisc on that device holds packets back, and TCP's
// small queues and a UDP socket's send buffer then slow the sender. The queue of the link model is left with the job
// of the NIC's ring. It still gives every frame its exact time.

const (
	// shaperShare is the share of the link's rate that the qdisc lets through. HTB adds the wire's overhead once for a
	// burst, where the link adds it for each segment. This makes up for that in segments of 1,200 bytes or more.
	shaperShare = 0.98
	// minBucket is the least that the qdisc lets through at once. A host that is below its link's rate then sends even
	// a full burst without the cost of a timer.
	minBucket = 64 * units.KB
	// timerDelay is how late the qdisc's timer may fire without a loss of rate.
	timerDelay = 500 * time.Microsecond
	// ringSize is the room in the link model's queue for the bursts that the qdisc has let go, beyond its bucket.
	ringSize = 256 * units.KB

	// qdiscTick is the unit of time in the kernel's qdisc messages.
	qdiscTick = 64 * time.Nanosecond
)

var (
	shaperQdisc = netlink.MakeHandle(1, 0)
	shaperClass = netlink.MakeHandle(1, 1)
)

// backPressure slows each host to the rate of its own link.
type backPressure struct {
	config *Config
	// devices has the interface index of the device under each host here, by the link direction that the host sends in.
	devices map[graph.Direction]int
}

func newBackPressure(config *Config, ports *interfaces) *backPressure {
	b := &backPressure{config: config, devices: map[graph.Direction]int{}}
	for index, port := range ports.byLowerIndex {
		b.devices[port.Out.Reversed()] = index
	}
	return b
}

// slowsHostAt reports whether a link direction leaves a host that is slowed, by this machine or another.
func (c *Config) slowsHostAt(d graph.Direction) bool {
	sender := c.Topology.Links[d.Link].Ends[d.Side].Node
	return c.BackPressure && sender.IsHost && !c.Topology.IsExternal(sender)
}

// apply sets a host's qdisc for the shape of its link. It returns the shape that the link model should have.
func (b *backPressure) apply(d graph.Direction, shape graph.Shape) (graph.Shape, error) {
	if !b.config.slowsHostAt(d) {
		return shape, nil
	}
	rate := shape.Scaled(b.config.Scale).Rate
	bucket := max(minBucket, units.Size(float64(rate)/8*timerDelay.Seconds()))
	shape.Buffer = max(shape.Buffer, bucket+ringSize)
	shape.ECN = 0
	shape.RED = graph.RED{}

	ifindex, isHere := b.devices[d]
	if !isHere {
		return shape, nil
	}
	err := netns.DoOrHere(b.config.PortsNamespace, func() error { return setShaper(ifindex, rate, bucket) })
	if err != nil {
		host, _ := endNames(b.config.Topology, d)
		return shape, fmt.Errorf("slow %s to its link's rate (needs CONFIG_NET_SCH_HTB): %w", host, err)
	}
	return shape, nil
}

// setShaper limits what an interface sends to just under a rate, which may be unlimited.
func setShaper(ifindex int, rate units.Rate, bucket units.Size) error {
	qdisc := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: ifindex, Handle: shaperQdisc, Parent: netlink.HANDLE_ROOT})
	_, minor := netlink.MajorMinor(shaperClass)
	qdisc.Defcls = uint32(minor)
	if rate == units.Unlimited {
		_ = netlink.QdiscDel(qdisc) // It fails if there is none.
		return nil
	}
	if err := netlink.QdiscAdd(qdisc); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}

	// The request is built here because netlink.HtbClass has no fields for the overhead.
	bytesPerSecond := max(1, uint64(shaperShare*float64(rate)/8))
	spec := nl.TcRateSpec{
		Rate:      uint32(min(bytesPerSecond, math.MaxUint32)),
		Overhead:  packet.WireOverhead,
		Mpu:       packet.ShortestFrame + packet.WireOverhead,
		Linklayer: nl.LINKLAYER_ETHERNET,
	}
	ticks := uint32(min(float64(bucket)/float64(bytesPerSecond)/qdiscTick.Seconds(), math.MaxUint32))
	parameters := nl.TcHtbCopt{Rate: spec, Ceil: spec, Buffer: ticks, Cbuffer: ticks, Quantum: math.MaxUint16}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.AddRtAttr(nl.TCA_HTB_RATE64, nl.Uint64Attr(bytesPerSecond))
	options.AddRtAttr(nl.TCA_HTB_CEIL64, nl.Uint64Attr(bytesPerSecond))

	request := nl.NewNetlinkRequest(unix.RTM_NEWTCLASS, unix.NLM_F_CREATE|unix.NLM_F_ACK)
	request.AddData(&nl.TcMsg{Family: nl.FAMILY_ALL, Ifindex: int32(ifindex), Handle: shaperClass, Parent: shaperQdisc})
	request.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(qdisc.Type())))
	request.AddData(options)
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}
