// Package bulk runs TCP flows between the hosts of a lab, as fast as they will go.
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

// Port is where flows go to.
const Port = 5201

const connectWait = 3 * time.Second

// Flow is one connection that sends until it is closed.
type Flow struct {
	sender, receiver net.Conn
	received         atomic.Int64
	longestGap       atomic.Int64
	paused           atomic.Bool
	running          sync.WaitGroup
}

// Start connects src to dst from srcPort, or from any port if that is 0.
func Start(ctx context.Context, l *lab.Lab, src, dst string, srcPort uint16) (*Flow, error) {
	to, err := l.Host(dst)
	if err != nil {
		return nil, err
	}
	address := netip.AddrPortFrom(to.IP, Port)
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
	err = l.Do(src, func() (err error) {
		dialer := net.Dialer{Timeout: connectWait, LocalAddr: &net.TCPAddr{Port: int(srcPort)}, Control: preferCubic}
		f.sender, err = dialer.DialContext(ctx, "tcp4", address.String())
		return err
	})
	if err != nil {
		return nil, err
	}
	_ = listener.SetDeadline(time.Now().Add(connectWait)) // it is open
	f.receiver, err = listener.Accept()
	if err != nil {
		return nil, errors.Join(err, f.sender.Close())
	}
	f.running.Go(f.send)
	f.running.Go(f.receive)
	return f, nil
}

// preferCubic makes runs alike on machines with different defaults.
func preferCubic(_, _ string, conn syscall.RawConn) error {
	return conn.Control(func(fd uintptr) {
		_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "cubic")
		_ = unix.SetsockoptLinger(int(fd), unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}) // Close frees the port at once
	})
}

func (f *Flow) send() {
	block := make([]byte, 128<<10)
	for err := error(nil); err == nil; {
		if f.paused.Load() {
			time.Sleep(5 * time.Millisecond)
			continue
		}
		_, err = f.sender.Write(block)
	}
}

func (f *Flow) receive() {
	block := make([]byte, 128<<10)
	for last := time.Now(); ; last = time.Now() {
		count, err := f.receiver.Read(block)
		f.longestGap.Store(max(f.longestGap.Load(), int64(time.Since(last))))
		f.received.Add(int64(count))
		if err != nil {
			return
		}
	}
}

// Pause stops or resumes the sending.
func (f *Flow) Pause(paused bool) { f.paused.Store(paused) }

// TakeStall returns the longest wait for data that has ended since the last call.
func (f *Flow) TakeStall() time.Duration { return time.Duration(f.longestGap.Swap(0)) }

// Received is the bytes delivered so far.
func (f *Flow) Received() int64 { return f.received.Load() }

// Close ends the flow.
func (f *Flow) Close() {
	f.Pause(false)
	_, _ = f.sender.Close(), f.receiver.Close() // nothing in flight matters
	f.running.Wait()
}

// Goodput returns what the flows deliver together over a period.
func Goodput(ctx context.Context, period time.Duration, flows ...*Flow) (units.Rate, error) {
	total := func() (bytes int64) {
		for _, f := range flows {
			bytes += f.received.Load()
		}
		return bytes
	}
	before, began := total(), time.Now()
	select {
	case <-time.After(period):
	case <-ctx.Done():
	}
	return units.Rate(float64(8*(total()-before)) / time.Since(began).Seconds()), ctx.Err()
}

// Await waits until the flow has delivered that many bytes in all.
func (f *Flow) Await(ctx context.Context, bytes int64) error {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	for f.received.Load() < bytes && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	return ctx.Err()
}
