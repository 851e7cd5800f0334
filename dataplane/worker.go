package dataplane

import (
	"net/netip"
	"sync/atomic"

	"volur/dataplane/xsk"
	"volur/topo/forward"
	"volur/topo/graph"
)

const (
	// batchSize is the most frames that go through a switch together. Each has a bit in a word.
	batchSize = forward.BatchSize
	// receiveSize is the most that are read from one socket in a round.
	receiveSize = 256
	// mostChunks is how many a frame of the largest MTU can have.
	mostChunks = 4
)

// A worker takes the frames of its queues through every switch on their way, so no frame changes
// threads and a flow stays in order. It shares only links' sharedWires, hosts' MAC addresses and a sharedBalance.
type worker struct {
	pool
	index    int
	topology *graph.Topology
	epoch    epoch
	// quantum is how far one lane may run ahead of another, so that frames move in batches.
	quantum ticks

	switches     []switchView
	lanes        []lane // by the index of their direction, and then those behind veths and tunnels
	toSwitches   schedule
	toDevices    schedule
	endpoints    []*endpoint
	toFlush      []*endpoint
	tunnels      map[tunnelID]*tunnel
	tunnelCounts map[netip.Addr]*TunnelCount
	// tappedAt has the entry lanes of the directions that another plane models.
	tappedAt map[graph.Direction]*lane
	balancer balancer

	counters  Counters
	tolerance ticks
	load      loadMeter
	faultHits map[int]*uint64

	request atomic.Pointer[request]
	waiter  *waiter

	descs    [receiveSize]xsk.Desc
	received [receiveSize]frame
	stages
	single   [1]frame
	outgoing [batchSize * mostChunks]xsk.Desc
	scratch  [1500]byte
}

// round reads the ready sockets, lets all that is due by now happen in order of time, and sends.
// It reports whether any frame moved.
func (w *worker) round(now ticks, ready []*endpoint) bool {
	received, horizon := 0, now
	for _, e := range ready {
		frames, readUpTo := w.receive(e, now)
		received, horizon = received+frames, min(horizon, readUpTo)
	}
	// A backlog is worked off in parts, lest the answers that it draws overflow the RX rings.
	budget := max(receiveSize, 2*received)
	moved := w.advance(horizon, 16*budget)
	for ; budget > 0 && w.toDevices.next() <= now; moved = true {
		l, batch := w.takeDue(&w.toDevices, now)
		w.transmit(l, batch, now)
		budget -= len(batch)
	}
	w.flushAll()
	return moved || received > 0
}

// advance switches the frames that arrive by horizon, up to about budget of them.
func (w *worker) advance(horizon ticks, budget int) (moved bool) {
	for ; budget > 0 && w.toSwitches.next() <= horizon; moved = true {
		l, batch := w.takeDue(&w.toSwitches, min(horizon, w.toSwitches.afterNext()+w.quantum))
		w.switchBatch(l, batch)
		budget -= len(batch)
	}
	return moved
}

func (w *worker) nextDue() ticks { return min(w.toSwitches.next(), w.toDevices.next()) }
