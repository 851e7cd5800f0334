package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Up to mostScanned sockets, looking at every ring is cheaper than asking epoll.
	mostScanned = 8
	// Telling Go's scheduler of a shorter sleep than this costs more than it saves.
	briefSleep = 2 * time.Millisecond
	deepWakeUp = 200 * time.Microsecond
)

// napAt is the most that gathering frames adds to their delay. It grows with the lab's scale, and
// from a scale of 10 up is an ever smaller part of the model's time, down to two microseconds.
func napAt(scale int) time.Duration {
	const shortest, middling, longest = 20 * time.Microsecond, 200 * time.Microsecond, 10 * time.Millisecond
	factor := time.Duration(scale)
	return min(shortest*factor, max(middling, 2*time.Microsecond*factor), longest)
}

// A waiter tells a worker which sockets have frames, and sleeps until one has.
type waiter struct {
	endpoints []*endpoint
	napTime   time.Duration
	wakeUp    int // an eventfd
	epoll     int // or -1 if the sockets are scanned
	polled    []unix.PollFd
	events    []unix.EpollEvent
	found     []*endpoint
}

func newWaiter(endpoints []*endpoint, napTime time.Duration) (*waiter, error) {
	wakeUp, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("make an eventfd: %w", err)
	}
	w := &waiter{endpoints: endpoints, napTime: napTime, wakeUp: wakeUp, epoll: -1}
	w.watch(wakeUp)
	if len(endpoints) <= mostScanned {
		for _, e := range endpoints {
			w.watch(e.socket.FD())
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
	w.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	w.watch(w.epoll)
	w.events = make([]unix.EpollEvent, len(w.endpoints))
	w.found = make([]*endpoint, len(w.endpoints))
	for i, e := range w.endpoints {
		err = errors.Join(err, unix.EpollCtl(w.epoll, unix.EPOLL_CTL_ADD, e.socket.FD(), &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
	}
	return err
}

// ready returns the sockets that may have frames.
func (w *waiter) ready() []*endpoint {
	if w.epoll < 0 {
		return w.endpoints
	}
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(w.epoll), uintptr(unsafe.Pointer(&w.events[0])), uintptr(len(w.events)), 0, 0, 0)
	if errno != 0 {
		return w.endpoints
	}
	for i, event := range w.events[:count] {
		w.found[i] = w.endpoints[event.Fd]
	}
	return w.found[:count]
}

// nap sleeps a moment, whatever arrives.
func (w *waiter) nap() {
	timeout := unix.NsecToTimespec(int64(w.napTime))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&timeout)), 0, 0) // a signal may cut it short
}

// sleep returns when a frame arrives, wake is called, a signal comes, or at most is over.
func (w *waiter) sleep(atMost time.Duration) {
	if atMost > briefSleep {
		// The kernel may overshoot a poll by a thousandth, and a core is slow to wake from deep
		// sleep, so the last stretch is slept apart.
		timeout := unix.NsecToTimespec(int64(atMost - atMost/256 - deepWakeUp))
		_, _ = unix.Ppoll(w.polled, &timeout, nil)
	} else {
		timeout := unix.NsecToTimespec(int64(atMost))
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&w.polled[0])), uintptr(len(w.polled)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	}
	if w.polled[0].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(w.wakeUp, count[:]) // only to reset it
	}
}

func (w *waiter) wake() {
	_, _ = unix.Write(w.wakeUp, binary.NativeEndian.AppendUint64(nil, 1)) // fails only if it is set already
}

func (w *waiter) close() {
	_ = unix.Close(w.wakeUp)
	if w.epoll >= 0 {
		_ = unix.Close(w.epoll)
	}
}
