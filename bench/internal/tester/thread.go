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

// A thread sends on one queue and reads some of the sink's, in turns.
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

	flows     []uint16 // those that it sends
	lastHeard []uint32 // by flow: the highest sequence number
	descs     [4 * batchSize]xsk.Desc
	addrs     [4 * batchSize]uint64
}

func (t *Tester) newThread(index int, load Load, began time.Time) *thread {
	threads := len(t.config.CPUs)
	th := &thread{load: load, run: t.runs, began: began, templates: newTemplates(t.config.Envelope, load.Sizes), tx: t.tx.queues[index]}
	th.outer = t.config.Outer
	if th.outer != nil {
		th.outerLen = th.outer.Len()
	}
	load.Flows = max(load.Flows, threads)
	th.lastHeard = make([]uint32, load.Flows)
	th.load.PerSecond /= float64(threads)
	for flow := index; flow < load.Flows; flow += threads {
		th.flows = append(th.flows, uint16(flow))
	}
	for q := index; q < len(t.rx.queues); q += threads {
		th.rx = append(th.rx, t.rx.queues[q])
	}
	return th
}

func (th *thread) generate(ctx context.Context) {
	var next probe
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
			flow, next.sequence = 0, next.sequence+1
		}
		return template.length + uint32(th.outerLen)
	}
	next.run = th.run
	for now := time.Since(th.began); now < th.load.Duration && ctx.Err() == nil; now = time.Since(th.began) {
		due := batchSize
		if th.load.PerSecond > 0 {
			due = min(due, int(th.load.PerSecond*now.Seconds())+1-int(th.Sent))
		}
		next.sentNS = int64(now)
		if due > 0 {
			th.Sent += uint64(th.tx.send(due, th.descs[:], write))
		}
		th.receive()
	}
}

func (th *thread) drain(ctx context.Context) {
	for lastFrame := time.Now(); time.Since(lastFrame) < quietTime && ctx.Err() == nil; {
		before := th.Received
		th.tx.send(0, nil, nil) // a NIC may have some left to send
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
			th.count(q.memory[desc.Addr:][:desc.Len][min(th.outerLen, int(desc.Len)):], now)
			th.addrs[i] = desc.Addr
		}
		q.Fill(th.addrs[:len(descs)])
	}
}

func (th *thread) count(frame []byte, now time.Duration) {
	p, isProbe := readProbe(frame)
	if !isProbe || p.run != th.run || int(p.flow) >= len(th.lastHeard) {
		return
	}
	th.Received++
	if now <= th.load.Duration {
		th.InTime++
		th.InTimeBytes += uint64(len(frame) + ChecksumLen)
	}
	if p.sequence < th.lastHeard[p.flow] {
		th.Reordered++
	} else {
		th.lastHeard[p.flow] = p.sequence
	}
	th.latency.add(now - time.Duration(p.sentNS))
}
