package scheduler

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"volur/dataplane/internal/clock"
	"volur/internal/machine"
)

// AnyCPU in ThreadConfig leaves a thread unpinned.
const AnyCPU = -1

// ThreadConfig is the settings of a Thread.
type ThreadConfig struct {
	Epoch clock.Epoch
	// CPU is the one to pin the thread to, or AnyCPU.
	CPU int
	// BusyPoll makes the thread spin in place of sleeping.
	BusyPoll bool
	// Scale is the lab's. A slower lab can afford longer naps.
	Scale int
}

// A Thread runs a Scheduler in real time, on an OS thread of its own.
type Thread struct {
	// Load may be used only in a function that is passed to Do.
	Load LoadMeter

	scheduler *Scheduler
	config    ThreadConfig
	waiter    *waiter
	request   atomic.Pointer[request] // set by Do and Stop, and cleared by the thread
}

// A request is work that the control plane has the thread do between two rounds.
type request struct {
	do   func() // nil to stop the thread
	done chan struct{}
}

// Start starts a thread for the scheduler. From then on, all that the scheduler reaches belongs to that thread.
func (s *Scheduler) Start(config ThreadConfig) (*Thread, error) {
	t := &Thread{scheduler: s, config: config}
	started := make(chan error)
	go func() {
		// The goroutine never unlocks its thread, so that the thread's settings end with it.
		runtime.LockOSThread()
		err := t.setUp()
		started <- err
		if err == nil {
			t.run()
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return t, nil
}

// Do runs a function on the thread between two rounds, and waits for it. Calls must not overlap.
func (t *Thread) Do(do func()) {
	r := &request{do: do, done: make(chan struct{})}
	t.request.Store(r)
	t.waiter.wake()
	<-r.done
}

// Stop ends the thread and waits for it.
func (t *Thread) Stop() {
	t.Do(nil)
	t.waiter.close()
}

func (t *Thread) setUp() error {
	if t.config.CPU != AnyCPU {
		if err := machine.Pin(t.config.CPU); err != nil {
			return err
		}
	}
	// A container may refuse either setting. That only makes frames later, which is measured.
	_ = machine.RaisePriority()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)

	var err error
	t.waiter, err = newWaiter(t.scheduler.inputs, t.config)
	return err
}

func (t *Thread) run() {
	epoch := &t.config.Epoch
	now := epoch.Now()
	wasBusy := false
	wasSmall := false
	for {
		if r := t.request.Load(); r != nil && !t.serve(r) {
			return
		}

		began := now
		isBusy := t.scheduler.round(now, t.waiter.ready())
		now = epoch.Now()
		if isBusy {
			t.Load.addBusy(began, now)
		}

		// Under steady traffic every round finds a few frames, and a nap turns many such rounds into one. The nap
		// comes only after a second small round, which reads the hosts' replies to the first.
		isSmall := isBusy && t.scheduler.isCaughtUp && (now-began).Duration() < t.waiter.napTime/2
		switch {
		case t.config.BusyPoll:
		case !isBusy:
			t.rest(now, wasBusy)
			now = epoch.Now()
		case isSmall && wasSmall:
			t.waiter.nap()
			now = epoch.Now()
			isSmall = false
		}
		wasSmall = isSmall
		wasBusy = isBusy
	}
}

// serve carries out a request, and reports whether the thread is to go on.
func (t *Thread) serve(r *request) (goOn bool) {
	t.request.Store(nil)
	defer close(r.done)
	if r.do == nil {
		return false
	}
	r.do()
	return true
}

// rest sleeps until there is work. Under load it takes a fixed nap and lets frames gather. Their arrival stamps
// make that harmless, and it saves each sender the cost of waking the thread.
func (t *Thread) rest(now clock.Ticks, wasBusy bool) {
	idle := (t.scheduler.NextDue() - now).Duration()
	switch {
	case idle <= 0:
	case wasBusy || idle < t.waiter.napTime:
		t.waiter.nap()
	default:
		t.waiter.sleep(idle)
	}
}
