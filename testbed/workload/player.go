package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/machine"
	"volur/testbed/lab"
)

// Result is what became of a Flow. Times are on the sender's clock, and count from when it was due.
type Result struct {
	Flow
	// Late is how long the machine took to begin it.
	Late time.Duration
	// Took is the time until the sender knew that all had arrived, with any handshake. It is 0 if that never came.
	Took    time.Duration
	SrcPort uint16
	// Problem says why not, unless the run ended first. WasRefused says that the machine had no socket or port for it.
	Problem    string
	WasRefused bool
}

// Outcome is what became of a Schedule.
type Outcome struct {
	Results []Result
	// Offered and Achieved are the payload that was due and that arrived within the duration and after the warmup, as shares of the capacity.
	Offered, Achieved float64
}

// A player plays the part of a Schedule that falls to the hosts of this machine.
type player struct {
	lab      *lab.Lab
	schedule Schedule
	arrived  atomic.Int64
	running  sync.WaitGroup

	mutex   sync.Mutex
	sockets map[io.Closer]bool // nil once closed
	idle    map[[2]int][]*net.TCPConn
}

// listen has the hosts that receive get ready.
func listen(l *lab.Lab, schedule Schedule) (*player, error) {
	p := &player{lab: l, schedule: schedule, sockets: map[io.Closer]bool{}, idle: map[[2]int][]*net.TCPConn{}}
	listening := map[int]bool{}
	for _, flow := range schedule.Flows {
		if listening[flow.Dst] || !p.isHere(flow.Dst) {
			continue
		}
		listening[flow.Dst] = true
		if err := l.Do(l.Hosts[flow.Dst].Name, p.listen); err != nil {
			p.Close()
			return nil, fmt.Errorf("listen on %s: %w", l.Hosts[flow.Dst].Name, err)
		}
	}
	return p, nil
}

func (p *player) isHere(host int) bool { return p.lab.IsHere(p.lab.Hosts[host]) }

// connectAll opens a connection for each pair of hosts that has persistent flows, and sends an empty flow over it.
func (p *player) connectAll(ctx context.Context) error {
	const atOnce, patience = 2048, time.Minute
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	defer context.AfterFunc(ctx, p.Close)()
	var group errgroup.Group
	group.SetLimit(atOnce)
	// Beyond that, flows open their own.
	opened := map[[2]int]bool{}
	most := int(machine.OpenFileLimit() / 4)
	for _, flow := range p.schedule.Flows {
		if pair := [2]int{flow.Src, flow.Dst}; flow.Persistent && p.isHere(flow.Src) && !opened[pair] && len(opened) < most {
			opened[pair] = true
			group.Go(func() error {
				result := Result{Flow: Flow{Src: flow.Src, Dst: flow.Dst, Persistent: true}}
				p.play(ctx, &result, time.Now())
				if result.Problem != "" {
					return errors.New(result.Problem)
				}
				return nil
			})
		}
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return fmt.Errorf("open the persistent connections: %w", err)
	}
	return nil
}

func (p *player) listen() error {
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), "tcp4", fmt.Sprint(":", Port))
	if err != nil {
		return err
	}
	p.own(listener)
	p.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if tcp, isTCP := conn.(*net.TCPConn); isTCP && p.own(tcp) {
				p.running.Go(func() {
					receive(tcp, func(bytes int) { p.arrived.Add(int64(bytes)) })
					p.release(tcp)
				})
			} else if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(time.Millisecond) // the descriptors have run out
			}
		}
	})
	return nil
}

// own has Close close a socket, and reports whether that is still to come.
func (p *player) own(socket io.Closer) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.sockets == nil {
		_ = socket.Close()
		return false
	}
	p.sockets[socket] = true
	return true
}

func (p *player) release(conn *net.TCPConn) {
	p.mutex.Lock()
	delete(p.sockets, conn)
	p.mutex.Unlock()
	_ = conn.Close() // the flow has been judged
}

// Close ends all connections at once, with resets.
func (p *player) Close() {
	p.mutex.Lock()
	for socket := range p.sockets {
		if conn, isConn := socket.(*net.TCPConn); isConn {
			_ = conn.SetLinger(0)
		}
		_ = socket.Close()
	}
	p.sockets = nil
	p.mutex.Unlock()
	p.running.Wait()
}

// Play implements Ready.
func (p *player) Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error) {
	defer p.Close()
	return p.playOwn(ctx, start, drain), nil
}

// playOwn returns once the flows from this machine's hosts have ended.
func (p *player) playOwn(ctx context.Context, start time.Time, drain time.Duration) Outcome {
	outcome := Outcome{Results: make([]Result, len(p.schedule.Flows))}
	seconds := (p.schedule.Duration - p.schedule.Warmup).Seconds()
	end := start.Add(p.schedule.Duration)
	uninterrupted := ctx
	ctx, cancel := context.WithDeadline(ctx, end.Add(drain))
	defer cancel()
	defer time.AfterFunc(time.Until(start.Add(p.schedule.Warmup)), func() { p.arrived.Store(0) }).Stop()
	var sending sync.WaitGroup
	room := make(chan struct{}, min(100_000, machine.OpenFileLimit()/3))
	for i, flow := range p.schedule.Flows {
		result, due := &outcome.Results[i], start.Add(flow.Start)
		result.Flow = flow
		if flow.Start >= p.schedule.Warmup {
			outcome.Offered += float64(flow.Bytes) / seconds / p.schedule.Capacity
		}
		if !p.isHere(flow.Src) || !SleepUntil(ctx, due) {
			continue
		}
		select {
		case room <- struct{}{}:
			sending.Go(func() {
				p.play(ctx, result, due)
				<-room
			})
		default:
			result.Problem = "too many flows were under way"
			result.WasRefused = true
		}
	}
	if SleepUntil(uninterrupted, end) && p.schedule.Capacity > 0 {
		outcome.Achieved = float64(p.arrived.Load()) / seconds / p.schedule.Capacity
	}
	stop := context.AfterFunc(ctx, p.Close)
	sending.Wait()
	stop()
	return outcome
}

// SleepUntil reports whether the time came before ctx ended.
func SleepUntil(ctx context.Context, when time.Time) bool {
	if wait := time.Until(when); wait > 0 {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func (p *player) play(ctx context.Context, result *Result, due time.Time) {
	result.Late = time.Since(due)
	conn, err := p.connect(result.Flow)
	if err == nil {
		local, _ := conn.LocalAddr().(*net.TCPAddr)
		result.SrcPort = uint16(local.Port)
		err = send(conn, result.Bytes)
	}
	if err == nil {
		result.Took = time.Since(due)
	} else if ctx.Err() == nil {
		result.Problem = err.Error()
		result.WasRefused = errors.Is(err, unix.EMFILE) || errors.Is(err, unix.EADDRNOTAVAIL)
	}
	if pair := [2]int{result.Src, result.Dst}; err == nil && result.Persistent {
		p.mutex.Lock()
		p.idle[pair] = append(p.idle[pair], conn)
		p.mutex.Unlock()
	} else if conn != nil {
		p.release(conn)
	}
}

func (p *player) connect(flow Flow) (conn *net.TCPConn, err error) {
	pair := [2]int{flow.Src, flow.Dst}
	p.mutex.Lock()
	if idle := p.idle[pair]; flow.Persistent && len(idle) > 0 {
		conn, p.idle[pair] = idle[len(idle)-1], idle[:len(idle)-1]
	}
	p.mutex.Unlock()
	if conn != nil {
		return conn, nil
	}
	// Only the socket is made in the namespace: a thread for each handshake under way would be too many.
	var fd int
	err = p.lab.Do(p.lab.Hosts[flow.Src].Name, func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	conn, err = dialWith(fd, netip.AddrPortFrom(p.lab.Hosts[flow.Dst].IP, Port))
	if err == nil && !p.own(conn) {
		return nil, net.ErrClosed
	}
	return conn, err
}
