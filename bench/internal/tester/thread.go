package tester

import (
	"context"
	"time"

	"volur/dataplane/packet"
	"volur/dataplane/xsk"
)

const (
	batchSize = 64
	// A run ends when nothing has come for this long after the sending stopped.
	quietTime = 50 * time.Millisecond
)

// A thread sends on one queue and reads some of the sink's queues, in turns.
type thread struct {
	Result
	load      Load
	run       uint32
	began     time.Time
	templates []template
	outer     *packet.Outer
	outerLen  int
	tx        *queue
	rx        []*queue

	// flows lists the flows that this thread sends.
	flows []uint16
	// highestSequence has the highest sequence number received so far, by flow.
	highestSequence []uint32
	// descs and addrs are scratch space.
	descs [4 * batchSize]xsk.Desc
	addrs [4 * batchSize]uint64
}

func (t *Tester) newThread(index int, load Load, began time.Time) *thread {
	threads := len(t.config.CPUs)
	th := &thread{
		load:      load,
		run:       t.runs,
		began:     began,
		templates: newTemplates(t.config.Envelope, load.Sizes),
		outer:     t.config.Outer,
		tx:        t.tx.queues[index],
	}
	if th.outer != nil {
		th.outerLen = th.outer.Len()
	}

	// The flows, the rate and the sink's queues are shared out among the threads.
	load.Flows = max(load.Flows, threads)
	th.highestSequence = make([]uint32, load.Flows)
	th.load.PerSecond /= float64(threads)
	for flow := index; flow < load.Flows; flow += threads {
		th.flows = append(th.flows, uint16(flow))
	}
	for q := index; q < len(t.rx.queues); q += threads {
		th.rx = append(th.rx, t.rx.queues[q])
	}
	return th
}

// generate sends the thread's share of the load, and receives between batches.
func (th *thread) generate(ctx context.Context) {
	next := signature{run: th.run}
	var flow, size int
	write := func(frame []byte) uint32 {
		template := &th.templates[size]
		next.flow = th.flows[flow]
		template.write(frame[th.outerLen:], next)
		if th.outer != nil {
			th.outer.Wrap(frame, int(template.length))
		}

		size++
		if size == len(th.templates) {
			size = 0
		}
		flow++
		if flow == len(th.flows) {
			flow = 0
			next.sequence++
		}
		return template.length + uint32(th.outerLen)
	}

	for now := time.Since(th.began); now < th.load.Duration && ctx.Err() == nil; now = time.Since(th.began) {
		due := batchSize
		if th.load.PerSecond > 0 {
			dueSinceStart := int(th.load.PerSecond*now.Seconds()) + 1
			due = min(due, dueSinceStart-int(th.Sent))
		}
		next.sentNS = int64(now)
		if due > 0 {
			th.Sent += uint64(th.tx.send(due, th.descs[:], write))
		}
		th.receive()
	}
}

// drain receives the frames that are still in flight after the sending has stopped.
func (th *thread) drain(ctx context.Context) {
	for lastFrame := time.Now(); time.Since(lastFrame) < quietTime && ctx.Err() == nil; {
		before := th.Received
		th.tx.send(0, nil, nil) // A NIC may have frames left to send.
		th.receive()
		if th.Received > before {
			lastFrame = time.Now()
		}
	}
}

func (th *thread) receive() {
	for _, q := range th.rx {
		descs := th.descs[:q.Receive(th.descs[:])]
		if len(descs) == 0 {
			continue
		}
		now := time.Since(th.began)
		for i, desc := range descs {
			frame := q.memory[desc.Addr:][:desc.Len]
			inner := frame[min(th.outerLen, len(frame)):]
			th.count(inner, now)
			th.addrs[i] = desc.Addr
		}
		q.Fill(th.addrs[:len(descs)])
	}
}

// count adds a received frame to the result, if it is a test frame of this run.
func (th *thread) count(frame []byte, now time.Duration) {
	sig, isTestFrame := readSignature(frame)
	if !isTestFrame || sig.run != th.run || int(sig.flow) >= len(th.highestSequence) {
		return
	}

	th.Received++
	if now <= th.load.Duration {
		th.InTime++
		th.InTimeBytes += uint64(len(frame) + ChecksumLen)
	}
	if sig.sequence < th.highestSequence[sig.flow] {
		th.Reordered++
	} else {
		th.highestSequence[sig.flow] = sig.sequence
	}
	th.latency.add(now - time.Duration(sig.sentNS))
}
