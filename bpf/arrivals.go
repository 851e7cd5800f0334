package bpf

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ArrivalLogSize is the number of packets that can wait in one queue of a TAP.
const ArrivalLogSize = len(arrivalsArrivalLog{}.Entries)

// An Arrival is a packet that has entered a TAP.
type Arrival struct {
	// Time is CLOCK_MONOTONIC, in nanoseconds.
	Time   int64
	Length int
	// Segments is the number of wire-size frames that the packet stands for.
	Segments int
}

// ArrivalLogger is the filter program that logs the packets which enter some TAP devices.
type ArrivalLogger struct {
	objects      arrivalsObjects
	memory       []byte // the map of logs
	firstIfindex int
	queues       int
}

// LoadArrivalLogger loads the program for some TAPs with up to that many queues each, without attaching it.
func LoadArrivalLogger(ifindexes []int, queues int) (*ArrivalLogger, error) {
	liftMemlockLimit()
	spec, err := loadArrivals()
	if err != nil {
		return nil, err
	}

	l := &ArrivalLogger{firstIfindex: slices.Min(ifindexes), queues: queues}
	size := l.offset(slices.Max(ifindexes)+1, 0)
	spec.Maps["logs"].MaxEntries = uint32(size) / spec.Maps["logs"].ValueSize
	err = errors.Join(
		spec.Variables["first_ifindex"].Set(uint32(l.firstIfindex)),
		spec.Variables["queues_per_device"].Set(uint32(queues)),
	)
	if err == nil {
		err = spec.LoadAndAssign(&l.objects, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("load the TAP filter (needs root and Linux 5.10): %w", err)
	}

	l.memory, err = unix.Mmap(l.objects.Logs.FD(), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("map the logs of arrivals: %w", err), l.objects.Close())
	}
	return l, nil
}

// offset returns where the log of a queue lies in the map, by the slot that arrivals.c computes.
func (l *ArrivalLogger) offset(ifindex, queue int) int {
	slot := (ifindex-l.firstIfindex)*l.queues + queue
	return slot * int(unsafe.Sizeof(arrivalsArrivalLog{}))
}

// Attach makes the program the filter of the TAP that a file descriptor belongs to.
// The TAP then drops all packets, until the log of their queue is opened.
func (l *ArrivalLogger) Attach(tap int) error {
	return unix.IoctlSetPointerInt(tap, unix.TUNSETFILTEREBPF, l.objects.VolurArrival.FD())
}

// Open lets packets into a queue, and returns its log.
func (l *ArrivalLogger) Open(ifindex, queue int) *ArrivalLog {
	shared := (*arrivalsArrivalLog)(unsafe.Pointer(&l.memory[l.offset(ifindex, queue)]))
	log := &ArrivalLog{shared: shared}
	log.Skip(0) // This sets the limit.
	log.missedBefore = atomic.LoadUint64(&shared.Missed)
	return log
}

// Close releases the program and the logs, which must no longer be in use.
func (l *ArrivalLogger) Close() error { return errors.Join(unix.Munmap(l.memory), l.objects.Close()) }

// An ArrivalLog lists the packets that wait in one queue of a TAP, oldest first. One thread at a time may use it.
type ArrivalLog struct {
	shared       *arrivalsArrivalLog
	read         uint32
	missedBefore uint64 // the segments that were dropped before the log was opened
}

// Len returns the number of entries.
func (l *ArrivalLog) Len() int { return int(atomic.LoadUint32(&l.shared.Written) - l.read) }

// At returns an entry.
func (l *ArrivalLog) At(index int) Arrival {
	entry := &l.shared.Entries[(l.read+uint32(index))%uint32(ArrivalLogSize)]
	return Arrival{Time: int64(entry.Time), Length: int(entry.Length), Segments: int(entry.Segments)}
}

// Skip removes the oldest entries.
func (l *ArrivalLog) Skip(count int) {
	l.read += uint32(count)
	atomic.StoreUint32(&l.shared.Limit, l.read+uint32(ArrivalLogSize))
}

// Missed counts the segments that were dropped because the log was full.
func (l *ArrivalLog) Missed() uint64 { return atomic.LoadUint64(&l.shared.Missed) - l.missedBefore }
