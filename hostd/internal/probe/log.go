package probe

import (
	"slices"
	"time"

	"volur/bpf"
)

// A generation of the log ends at either of these limits. Its size counts orders and arrivals, of some 50 and 16 bytes.
const (
	maxGenerationAge  = 2 * time.Minute
	maxGenerationSize = 1 << 18
)

// A log remembers the arrivals of recent orders. An order is forgotten once a whole generation has passed without it.
type log struct {
	current, previous map[uint32]*history
	// began is when the current generation began, and size is how much it holds.
	began uint64
	size  int
}

// A history is what is known of one order.
type history struct {
	// knownSince is when a probe of the order first arrived, or the service first asked about it.
	knownSince uint64
	// arrivals has the first arrival of each probe.
	arrivals []bpf.ProbeArrival
}

// expire starts a new generation if one is due.
func (l *log) expire(now uint64) {
	if l.current != nil && l.size < maxGenerationSize && time.Duration(now-l.began) < maxGenerationAge {
		return
	}
	*l = log{current: map[uint32]*history{}, previous: l.current, began: now}
}

// of returns an order's history, which it starts if there is none.
func (l *log) of(orderID uint32, now uint64) *history {
	l.expire(now)
	if h := l.current[orderID]; h != nil {
		return h
	}
	h := l.previous[orderID]
	if h == nil {
		h = &history{knownSince: now}
	}
	l.current[orderID] = h
	l.size += 1 + len(h.arrivals)
	return h
}

func (l *log) add(arrival bpf.ProbeArrival) {
	h := l.of(arrival.Batch, arrival.At)
	isDuplicate := slices.ContainsFunc(h.arrivals, func(a bpf.ProbeArrival) bool { return a.Number == arrival.Number })
	if !isDuplicate {
		h.arrivals = append(h.arrivals, arrival)
		l.size++
	}
}
