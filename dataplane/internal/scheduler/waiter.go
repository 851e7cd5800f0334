package scheduler

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Up to maxPolled inputs, a sleep is cheaper with poll than with epoll.
	maxPolled = 8
	// Up to maxScanned inputs, looking at every ring is cheaper than asking epoll, which takes a system call.
	maxScanned = 128
	// A sleep shorter than maxRawSleep is hidden from Go's scheduler, since telling it costs more than it saves.
	maxRawSleep = 2 * time.Millisecond
	// deepWakeUp is how long a core may take to wake from deep sleep.
	deepWakeUp = 200 * time.Microsecond

	noEpoll = -1
)

// napTimeAt returns how long a thread lets frames gather, which is the most that this adds to their delay.
// The nap is 20 µs of model time up to a scale of 10. It then stays at 200 µs of real time until that is
// 2 µs of model time, and grows with the scale again up to 10 ms.
func napTimeAt(scale int) time.Duration {
	const (
		maxInModel = 20 * time.Microsecond
		minInModel = 2 * time.Microsecond
		usual      = 200 * time.Microsecond
		longest    = 10 * time.Millisecond
	)
	factor := time.Duration(scale)
	return min(maxInModel*factor, max(usual, minInModel*factor), longest)
}

// A waiter tells a thread which inputs have frames, and sleeps until one has.
type waiter struct {
	inputs  []Input
	napTime time.Duration
	// scans says that ready returns all inputs, without asking epoll.
	scans   bool
	eventFD int // written by wake
	epollFD int // or noEpoll if there are few inputs
	// polled is what a sleep waits for: eventFD, and then either epollFD or each input.
	polled []unix.PollFd

	// These are scratch space for ready.
	events      []unix.EpollEvent
	readyInputs []Input
}

func newWaiter(inputs []Input, config ThreadConfig) (*waiter, error) {
	eventFD, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("make an eventfd: %w", err)
	}
	w := &waiter{inputs: inputs, napTime: napTimeAt(config.Scale), eventFD: eventFD, epollFD: noEpoll}
	w.watch(eventFD)
	// With busy polling, a look at an empty ring is a system call too.
	w.scans = len(inputs) <= maxPolled || len(inputs) <= maxScanned && !config.BusyPoll

	if len(inputs) <= maxPolled {
		for _, input := range inputs {
			w.watch(input.FD())
		}
		return w, nil
	}
	if err := w.useEpoll(); err != nil {
		w.close()
		return nil, fmt.Errorf("set up epoll: %w", err)
	}
	return w, nil
}

func (w *waiter) watch(fd int) {
	w.polled = append(w.polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

func (w *waiter) useEpoll() (err error) {
	w.epollFD, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	w.watch(w.epollFD)
	w.events = make([]unix.EpollEvent, len(w.inputs))
	w.readyInputs = make([]Input, len(w.inputs))
	for i, input := range w.inputs {
		// The kernel hands the Fd field back untouched, so it carries the input's index.
		event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}
		err = errors.Join(err, unix.EpollCtl(w.epollFD, unix.EPOLL_CTL_ADD, input.FD(), &event))
	}
	return err
}

// ready returns the inputs that may have frames, without waiting.
func (w *waiter) ready() []Input {
	if w.scans {
		return w.inputs
	}
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT,
		uintptr(w.epollFD), uintptr(unsafe.Pointer(&w.events[0])), uintptr(len(w.events)), 0, 0, 0)
	if errno != 0 {
		return w.inputs
	}
	for i, event := range w.events[:count] {
		w.readyInputs[i] = w.inputs[event.Fd]
	}
	return w.readyInputs[:count]
}

// nap sleeps for napTime, whatever arrives. Only a signal cuts it short.
func (w *waiter) nap() {
	timeout := unix.NsecToTimespec(int64(w.napTime))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&timeout)), 0, 0)
}

// sleep returns when a frame arrives, wake is called, a signal comes, or the time is up.
func (w *waiter) sleep(atMost time.Duration) {
	if atMost > maxRawSleep {
		// The kernel may overshoot a poll by a thousandth, and a core is slow to wake from deep sleep.
		// So a long sleep ends early, and the next round sleeps the rest.
		timeout := unix.NsecToTimespec(int64(atMost - atMost/256 - deepWakeUp))
		_, _ = unix.Ppoll(w.polled, &timeout, nil)
	} else {
		timeout := unix.NsecToTimespec(int64(atMost))
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL,
			uintptr(unsafe.Pointer(&w.polled[0])), uintptr(len(w.polled)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	}

	if w.polled[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(w.eventFD, count[:]) // Reading resets it.
	}
}

// wake ends a sleep. Any goroutine may call it.
func (w *waiter) wake() {
	_, _ = unix.Write(w.eventFD, binary.NativeEndian.AppendUint64(nil, 1)) // It fails only if it is set already.
}

func (w *waiter) close() {
	_ = unix.Close(w.eventFD)
	if w.epollFD != noEpoll {
		_ = unix.Close(w.epollFD)
	}
}
