package dataplane

import (
	"errors"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/machine"
)

// A request is work that the control plane has a worker do between two rounds.
type request struct {
	do   func(*worker)
	done chan struct{}
	last bool
}

// Start gives each worker a thread.
func (p *Plane) Start() error {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	var errs []error
	for _, w := range p.workers {
		started := make(chan error)
		go func() {
			runtime.LockOSThread() // for good, so that the thread's settings die with it
			err := p.prepareThread(w)
			started <- err
			if err == nil {
				w.run(p.config.BusyPoll)
			}
		}()
		errs = append(errs, <-started)
	}
	return errors.Join(errs...)
}

func (p *Plane) prepareThread(w *worker) error {
	if len(p.config.CPUs) > 0 {
		if err := machine.Pin(p.config.CPUs[w.index]); err != nil {
			return err
		}
	}
	// Either may be refused in a container, and then costs only punctuality, which is measured.
	_ = machine.Prefer()
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	var err error
	w.waiter, err = newWaiter(w.endpoints, napAt(p.config.Scale))
	return err
}

func (w *worker) run(busyPoll bool) {
	now, wasBusy := w.epoch.now(), false
	for {
		if r := w.request.Load(); r != nil && w.serve(r) {
			return
		}
		busy := w.round(now, w.waiter.ready())
		began := now
		now = w.epoch.now()
		if busy {
			w.noteBusy(began, now)
		} else if !busyPoll {
			w.rest(now, wasBusy)
			now = w.epoch.now()
		}
		wasBusy = busy
	}
}

func (w *worker) serve(r *request) (last bool) {
	w.request.Store(nil)
	r.do(w)
	close(r.done)
	return r.last
}

// rest sleeps until there is work. Under load it naps and lets frames gather, which their stamps
// make harmless and which spares their senders a wake-up each.
func (w *worker) rest(now ticks, wasBusy bool) {
	const retryFlush = time.Millisecond
	idle := (w.nextDue() - now).duration()
	if len(w.toFlush) > 0 {
		idle = min(idle, retryFlush)
	}
	switch {
	case idle <= 0:
	case wasBusy || idle < w.waiter.napTime:
		w.waiter.nap()
	default:
		w.waiter.sleep(idle)
	}
}

// onEachWorker runs do on each worker in turn, between two of its rounds, and waits for that.
func (p *Plane) onEachWorker(do func(*worker)) { p.ask(request{do: do}) }

func (p *Plane) ask(r request) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, w := range p.workers {
		if w.waiter == nil {
			r.do(w) // it has no thread
			continue
		}
		own := &request{r.do, make(chan struct{}), r.last}
		w.request.Store(own)
		w.waiter.wake()
		<-own.done
		if r.last {
			w.waiter.close()
			w.waiter = nil
		}
	}
}

// Step drives a plane that was not started: each worker does all that is due by the given time
// since the plane was made.
func (p *Plane) Step(at time.Duration) {
	p.stepped = toTicks(at)
	for _, w := range p.workers {
		for w.round(p.stepped, w.endpoints) {
			continue
		}
	}
}

// now is the time for a worker, which is Step's if it has no thread.
func (p *Plane) now(w *worker) ticks {
	if w.waiter == nil {
		return p.stepped
	}
	return w.epoch.now()
}
