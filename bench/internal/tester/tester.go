// Package tester is a traffic generator and sink on AF_XDP.
package tester

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"volur/dataplane/packet"
	"volur/dataplane/xsk"
	"volur/internal/input"
	"volur/internal/machine"
)

// End is one of the tester's two interfaces.
type End struct {
	Interface string
	// Enter runs a function in the interface's namespace.
	Enter func(func() error) error
}

// Config is what a Tester is made from.
type Config struct {
	// TX is the generator's interface, and RX the sink's.
	TX, RX End
	// Envelope has the addresses of the frames sent.
	Envelope packet.Envelope
	// Outer, if not nil, has tunnel headers to put before each frame sent. As many bytes are skipped in each frame
	// received.
	Outer *packet.Outer
	// LearningFrame is sent by the sink before each run, so that switches learn where the sink is.
	LearningFrame []byte
	// CPUs has a CPU for each thread. Each thread sends on one queue and reads its share of the sink's queues.
	CPUs []int
}

// Load is what to send.
type Load struct {
	Sizes Sizes
	Flows int
	// PerSecond is the frames to send each second, or 0 for as many as possible.
	PerSecond float64
	Duration  time.Duration
}

// Result is what a run sent and received.
type Result struct {
	Sent, Received uint64
	// InTime and InTimeBytes count what was received before the sending stopped, and so give the rate.
	InTime, InTimeBytes uint64
	// Reordered counts the frames that came after a later frame of their flow.
	Reordered uint64
	// DroppedAtSink counts the frames that reached the sink's interface and found no room there.
	DroppedAtSink uint64
	Duration      time.Duration

	latency histogram
}

// Latency returns a quantile of the time from just before a frame was sent to just after it was read.
func (r *Result) Latency(quantile float64) time.Duration { return r.latency.quantile(quantile) }

// Tester sends from one interface and receives on another.
type Tester struct {
	config Config
	tx, rx *port
	runs   uint32
}

// Open takes over both interfaces.
func Open(config Config) (*Tester, error) {
	t := &Tester{config: config}
	open := func(into **port, end End) error {
		return end.Enter(func() (err error) {
			*into, err = openPort(end.Interface)
			return err
		})
	}
	if err := open(&t.tx, config.TX); err != nil {
		return nil, err
	}
	if err := open(&t.rx, config.RX); err != nil {
		return nil, errors.Join(err, t.tx.close())
	}
	if len(config.CPUs) > len(t.tx.queues) {
		err := input.Errorf("%s has %d queues for %d generator CPUs: give fewer",
			config.TX.Interface, len(t.tx.queues), len(config.CPUs))
		return nil, errors.Join(err, t.Close())
	}

	// The threads never sleep, so the other goroutines need Go processors of their own.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), len(config.CPUs)+2))
	return t, nil
}

// Close gives the interfaces back.
func (t *Tester) Close() error { return errors.Join(t.tx.close(), t.rx.close()) }

// Run sends a load. It calls sendingStopped when the sending stops, before it waits for the last frames.
func (t *Tester) Run(ctx context.Context, load Load, sendingStopped func()) (*Result, error) {
	t.runs++
	droppedBefore, err := t.rx.dropped()
	if err != nil {
		return nil, err
	}
	writeLearningFrame := func(frame []byte) uint32 { return uint32(copy(frame, t.config.LearningFrame)) }
	t.rx.queues[0].send(1, make([]xsk.Desc, 1), writeLearningFrame)

	threads := make([]*thread, len(t.config.CPUs))
	errs := make([]error, len(t.config.CPUs))
	began := time.Now()
	var sending, running sync.WaitGroup
	sending.Add(len(threads))
	for i, cpu := range t.config.CPUs {
		threads[i] = t.newThread(i, load, began)
		running.Go(func() {
			runtime.LockOSThread() // It is never unlocked, so the pinned thread ends with the goroutine.
			errs[i] = machine.Pin(cpu)
			threads[i].generate(ctx)
			sending.Done()
			threads[i].drain(ctx)
		})
	}
	sending.Wait()
	sendingStopped()
	running.Wait()

	droppedAfter, err := t.rx.dropped()
	if err != nil {
		return nil, err
	}
	total := &Result{Duration: load.Duration, DroppedAtSink: droppedAfter - droppedBefore}
	for _, th := range threads {
		total.Sent += th.Sent
		total.Received += th.Received
		total.Reordered += th.Reordered
		total.InTime += th.InTime
		total.InTimeBytes += th.InTimeBytes
		total.latency.merge(&th.latency)
	}
	return total, errors.Join(append(errs, ctx.Err())...)
}

// AwaitPath sends a trickle of frames until the shortest, and then the longest of some sizes, have arrived. A NIC may
// retrain its link for seconds after XDP is attached.
func (t *Tester) AwaitPath(ctx context.Context, sizes Sizes, timeout time.Duration) error {
	advice := "check the cables, and the addresses in docs/benchmarks.md"
	for _, size := range slices.Compact([]int{minFrameSize, slices.Max(sizes)}) {
		hasArrived, err := t.awaitSize(ctx, size, timeout)
		if err != nil {
			return err
		}
		if !hasArrived {
			return fmt.Errorf("no frame of %d bytes sent on %s reached %s in %v: %s",
				size, t.config.TX.Interface, t.config.RX.Interface, timeout, advice)
		}
		advice = "shorter ones did, so check the MTU of all that lies between, and see `volur doctor` for each NIC"
	}
	return nil
}

func (t *Tester) awaitSize(ctx context.Context, size int, timeout time.Duration) (hasArrived bool, err error) {
	trickle := Load{Sizes: Sizes{size}, Flows: len(t.config.CPUs), PerSecond: 1000, Duration: 20 * time.Millisecond}
	for deadline := time.Now().Add(timeout); time.Now().Before(deadline); {
		if result, err := t.Run(ctx, trickle, func() {}); err != nil || result.Received > 0 {
			return err == nil, err
		}
	}
	return false, nil
}
