package probe

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"volur/hostd/internal/kernel"
	"volur/service/protocol"
)

// maxSleep is the longest that sending goes without a look at its context.
const maxSleep = 50 * time.Millisecond

// A train is the series of probes that one order asks for.
type train struct {
	order    *protocol.ProbeOrder
	src, dst netip.Addr
	// socket is a raw socket in the namespace of the order's source, or noSocket.
	socket int
	// leftAt has the time at which each probe left, by its number.
	leftAt []int64
}

// sent counts the probes that have left, and so is also the number of the next one.
func (t *train) sent() uint32 { return uint32(len(t.leftAt)) }

// sendNext tries to send one probe. A probe that cannot leave uses up no number, so it will not look lost.
func (t *train) sendNext(buffer *packetBuffer) {
	packet := t.nextPacket(buffer)
	to := sockaddrOf(t.dst)
	now := kernel.Monotonic()
	if err := unix.Sendto(t.socket, packet, unix.MSG_DONTWAIT, to); err == nil {
		t.leftAt = append(t.leftAt, int64(now))
	}
}

// A departure is one probe's place in a schedule.
type departure struct {
	train *train
	// after is the time from the start of the schedule.
	after time.Duration
}

// schedule returns the departures of all trains in order of time. Each train starts at a random phase of its interval,
// so that trains do not leave in lockstep. phase draws a time below its argument.
func schedule(trains []*train, phase func(time.Duration) time.Duration) (departures []departure) {
	for _, t := range trains {
		count := time.Duration(t.order.GetCount())
		if count == 0 || t.socket == noSocket || t.order.GetBytes() > maxPacketLen {
			continue
		}
		gap := gapOf(t.order)
		slack := protocol.MaxOrderDuration - (count-1)*gap
		start := phase(min(intervalOf(t.order), slack+1))
		for i := range count {
			departures = append(departures, departure{train: t, after: start + i*gap})
		}
	}
	slices.SortStableFunc(departures, func(a, b departure) int { return cmp.Compare(a.after, b.after) })
	return departures
}

func intervalOf(order *protocol.ProbeOrder) time.Duration {
	return cmp.Or(time.Duration(order.GetIntervalNs()), protocol.DefaultProbeInterval)
}

// gapOf returns the time between two probes of an order.
func gapOf(order *protocol.ProbeOrder) time.Duration {
	if order.GetBurst() {
		return 0
	}
	return intervalOf(order)
}

// run sends the probes of all trains side by side. It stops early if ctx ends.
func run(ctx context.Context, trains []*train) {
	// Making up for more of a stall than this would send a burst that no order asked for.
	const maxCatchUp = uint64(time.Millisecond)

	buffer := new(packetBuffer)
	departures := schedule(trains, rand.N[time.Duration])
	start := kernel.Monotonic()
	for _, d := range departures {
		due := start + uint64(d.after)
		now := sleepUntil(ctx, due)
		if ctx.Err() != nil {
			return
		}
		if late := now - due; late > maxCatchUp {
			start += late - maxCatchUp
		}
		d.train.sendNext(buffer)
	}
}

// sleepUntil returns the time once it is due or ctx has ended. Go's own timers would round it up to a millisecond.
func sleepUntil(ctx context.Context, due uint64) (now uint64) {
	for {
		now = kernel.Monotonic()
		if now >= due || ctx.Err() != nil {
			return now
		}
		wait := unix.NsecToTimespec(int64(min(due-now, uint64(maxSleep))))
		_ = unix.Nanosleep(&wait, nil) // After a signal, the loop sleeps again.
	}
}
