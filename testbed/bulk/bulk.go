// Package bulk runs TCP flows between the hosts of a lab, as fast as they will go.
//
// This package is not part of Volur's public API, and may change in any release.
package bulk

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/input/units"
	"volur/testbed/lab"
)

// Port is the destination port of every flow.
const Port = 5201

const (
	// timeout limits the wait for a connection, and the wait in AwaitBytes.
	timeout    = 3 * time.Second
	bufferSize = 128 << 10
)

// Flow is one TCP connection that sends until it is closed.
type Flow struct {
	sender   net.Conn
	receiver net.Conn
	received atomic.Int64 // in bytes
	maxStall atomic.Int64 // the receiver's longest wait for data, in nanoseconds
	paused   atomic.Bool
	running  sync.WaitGroup
}

// Start connects host src to host dst and starts sending. If srcPort is 0, the kernel picks the source port.
func Start(ctx context.Context, l *lab.Lab, src, dst string, srcPort uint16) (*Flow, error) {
	dstHost, err := l.Host(dst)
	if err != nil {
		return nil, err
	}
	address := netip.AddrPortFrom(dstHost.IP, Port)

	var listener *net.TCPListener
	err = l.Do(dst, func() (err error) {
		listener, err = net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(address))
		return err
	})
	if err != nil {
		return nil, err
	}
	defer listener.Close()

	f := new(Flow)
	dialer := net.Dialer{
		Timeout:   timeout,
		LocalAddr: &net.TCPAddr{Port: int(srcPort)},
		Control:   configureSender,
	}
	err = l.Do(src, func() (err error) {
		f.sender, err = dialer.DialContext(ctx, "tcp4", address.String())
		return err
	})
	if err != nil {
		return nil, err
	}

	_ = listener.SetDeadline(time.Now().Add(timeout)) // fails only on a closed listener
	f.receiver, err = listener.Accept()
	if err != nil {
		return nil, errors.Join(err, f.sender.Close())
	}

	f.running.Go(f.send)
	f.running.Go(f.receive)
	return f, nil
}

func configureSender(_, _ string, conn syscall.RawConn) error {
	return conn.Control(func(fd uintptr) {
		// Cubic, where the kernel has it, makes machines with different defaults behave alike.
		_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
		// With a linger time of zero, Close frees the port at once.
		_ = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	})
}

func (f *Flow) send() {
	buffer := make([]byte, bufferSize)
	for {
		if f.paused.Load() {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		if _, err := f.sender.Write(buffer); err != nil {
			return
		}
	}
}

func (f *Flow) receive() {
	buffer := make([]byte, bufferSize)
	for {
		waitStart := time.Now()
		count, err := f.receiver.Read(buffer)
		f.maxStall.Store(max(f.maxStall.Load(), int64(time.Since(waitStart))))
		f.received.Add(int64(count))
		if err != nil {
			return
		}
	}
}

// SetPaused stops sending if paused is true, and resumes sending otherwise.
func (f *Flow) SetPaused(paused bool) { f.paused.Store(paused) }

// TakeLongestStall returns the receiver's longest wait for data since the previous call. A wait counts once it has
// ended.
func (f *Flow) TakeLongestStall() time.Duration { return time.Duration(f.maxStall.Swap(0)) }

// Received returns the number of bytes delivered so far.
func (f *Flow) Received() int64 { return f.received.Load() }

// AwaitBytes waits until the flow has delivered a total of at least bytes. It gives up after a few seconds.
func (f *Flow) AwaitBytes(ctx context.Context, bytes int64) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for f.Received() < bytes && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	return ctx.Err()
}

// Close ends the flow, and discards any data in flight.
func (f *Flow) Close() {
	f.SetPaused(false)
	_ = f.sender.Close()
	_ = f.receiver.Close()
	f.running.Wait()
}

// Goodput waits for a period, and returns the total rate at which the flows delivered data in it.
func Goodput(ctx context.Context, period time.Duration, flows ...*Flow) (units.Rate, error) {
	before := totalReceived(flows)
	start := time.Now()
	select {
	case <-time.After(period):
	case <-ctx.Done():
	}
	bits := 8 * (totalReceived(flows) - before)
	return units.Rate(float64(bits) / time.Since(start).Seconds()), ctx.Err()
}

func totalReceived(flows []*Flow) (bytes int64) {
	for _, f := range flows {
		bytes += f.Received()
	}
	return bytes
}
