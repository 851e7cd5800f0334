package buffers

import (
	"time"

	"volur/hostd/control"
	"volur/hostd/internal/sockdiag"
)

const (
	// startupRoundTrips is enough for slow start, and for the autotuning of the buffers that trails it.
	startupRoundTrips = 16
	// minQueueDelay is the least rise of the RTT that is taken for a queue, and not for the machine's jitter.
	minQueueDelay = time.Millisecond

	// fullWindow and fullSendBuffer are the shares in flight from which each counts as used up. Autotuning keeps both
	// at over twice what is in flight while it can. A blocked writer sleeps until a third of its buffer is free.
	fullWindow     = 0.75
	fullSendBuffer = 0.6
)

// A sample is what one look at a socket shows.
type sample struct {
	at time.Time
	// busy is the time for which the socket has ever had data to send or in flight. It includes the next two.
	busy time.Duration
	// receiveLimited and sendLimited are the times for which the peer's window and the send buffer held it back.
	receiveLimited time.Duration
	sendLimited    time.Duration
	// rtt is the smoothed RTT.
	rtt    time.Duration
	minRTT time.Duration
	// These are in bytes.
	acked      uint64
	peerWindow uint32
	sendBuffer uint32
}

func newSample(socket *sockdiag.Socket, at time.Time) *sample {
	info := &socket.Info
	return &sample{
		at:             at,
		busy:           time.Duration(info.Busy_time) * time.Microsecond,
		receiveLimited: time.Duration(info.Rwnd_limited) * time.Microsecond,
		sendLimited:    time.Duration(info.Sndbuf_limited) * time.Microsecond,
		rtt:            time.Duration(info.Rtt) * time.Microsecond,
		minRTT:         time.Duration(info.Min_rtt) * time.Microsecond,
		acked:          info.Bytes_acked,
		peerWindow:     info.Snd_wnd,
		sendBuffer:     socket.SendBuffer,
	}
}

// seesQueue reports whether the packets wait in a queue. A link is then full, and a larger buffer would gain nothing.
func (s *sample) seesQueue() bool {
	return s.rtt-s.minRTT > max(s.minRTT/4, minQueueDelay)
}

// limitingBuffer returns the buffer that limited a connection for most of the time between two samples, or "".
func limitingBuffer(before, after *sample) string {
	isStarting := before.busy < startupRoundTrips*before.minRTT
	if isStarting || before.seesQueue() || after.seesQueue() {
		return ""
	}

	// The busy time alone would blame a buffer for the brief bursts of a program that has little to send.
	interval := max(after.busy-before.busy, after.at.Sub(before.at))
	receiveLimited := after.receiveLimited - before.receiveLimited
	sendLimited := after.sendLimited - before.sendLimited

	// The kernel's times leave out all waiting for the pacer or the writer, so they can be far too short. Any such time
	// is therefore enough, if the data in flight also used up the buffer on average.
	inFlight := float64(after.acked-before.acked) * after.rtt.Seconds() / interval.Seconds()
	switch {
	case receiveLimited > interval/2:
		return control.ReceiveBuffer
	case sendLimited > interval/2:
		return control.SendBuffer
	case receiveLimited > 0 && inFlight > fullWindow*float64(after.peerWindow):
		return control.ReceiveBuffer
	case sendLimited > 0 && inFlight > fullSendBuffer*float64(after.sendBuffer):
		return control.SendBuffer
	}
	return ""
}
