package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/machine"
	"volur/testbed/lab"
	"volur/testbed/results"
)

// FlowResult says how a Flow went. Its times are on the sender's clock, and count from when the flow was due.
type FlowResult struct {
	Flow
	// Late is how long the machine took to start the flow.
	Late time.Duration
	// CompletionTime is the time until the sender knew that all the bytes had arrived, including any
	// handshake. It is 0 if the flow did not finish.
	CompletionTime time.Duration
	SrcPort        uint16
	// Problem says why the flow did not finish. It is "" if the flow finished, or if the run ended first.
	Problem string
	// OutOfSockets is true if the flow failed because the machine had no socket or port for it.
	OutOfSockets bool
}

// Outcome says how a Schedule went.
type Outcome struct {
	// Results has an entry for each of the schedule's flows, in the same order.
	Results []FlowResult
	// Offered is the payload that was due between the end of the warmup and the end of the duration,
	// as a share of the schedule's capacity.
	Offered float64
	// Achieved is the payload that arrived in the same time, as a share of the schedule's capacity.
	Achieved float64
	// Goodput has the rate at which payload arrived over the duration, in model time. It is empty without flows.
	Goodput []results.Series
}

// Player sends the flows of one Schedule, once.
type Player interface {
	// Play starts each flow at its time, counted from start. Flows that are under way at the end of the
	// schedule's duration get up to drain longer to finish. Play then closes the Player.
	Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error)
	// Close ends all flows and closes all sockets.
	Close()
}

// NewPlayer gets a lab's hosts ready to play a schedule, on whichever machines they run. When it returns,
// the receivers are listening and the persistent connections are open.
func NewPlayer(ctx context.Context, l *lab.Lab, schedule Schedule) (Player, error) {
	if l.IsDistributed() {
		return newDistributedPlayer(ctx, l, schedule)
	}
	p, err := newLocalPlayer(l, schedule)
	if err != nil {
		return nil, err
	}
	if err := p.openPersistentConnections(ctx); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// A localPlayer sends and receives flows for the hosts that run on this machine.
type localPlayer struct {
	lab           *lab.Lab
	schedule      Schedule
	sockets       *socketSet
	receivers     sync.WaitGroup // the goroutines that accept connections or read from them
	receivedBytes atomic.Int64   // reset at the end of the warmup
	goodput       *goodputMeter
}

// newLocalPlayer returns a player whose receiving hosts are listening.
func newLocalPlayer(l *lab.Lab, schedule Schedule) (*localPlayer, error) {
	p := &localPlayer{lab: l, schedule: schedule, sockets: newSocketSet(), goodput: newGoodputMeter(schedule.Duration)}
	listening := map[int]bool{}
	for _, flow := range schedule.Flows {
		if listening[flow.Dst] || !p.isLocal(flow.Dst) {
			continue
		}
		listening[flow.Dst] = true
		host := l.Hosts[flow.Dst].Name
		if err := l.Do(host, p.listen); err != nil {
			p.Close()
			return nil, fmt.Errorf("listen on %s: %w", host, err)
		}
	}
	return p, nil
}

func (p *localPlayer) isLocal(host int) bool { return p.lab.IsHere(p.lab.Hosts[host]) }

// listen starts receiving flows in the network namespace of the calling thread.
func (p *localPlayer) listen() error {
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), "tcp4", fmt.Sprint(":", port))
	if err != nil {
		return err
	}
	p.sockets.add(listener)
	p.receivers.Go(func() { p.acceptConnections(listener) })
	return nil
}

func (p *localPlayer) acceptConnections(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(time.Millisecond) // the process has run out of file descriptors
			continue
		}
		if tcp, isTCP := conn.(*net.TCPConn); isTCP && p.sockets.add(tcp) {
			p.receivers.Go(func() {
				receiveFlows(tcp, p.countReceived)
				p.sockets.close(tcp)
			})
		}
	}
}

func (p *localPlayer) countReceived(bytes int) {
	p.receivedBytes.Add(int64(bytes))
	p.goodput.add(time.Now(), bytes)
}

// openPersistentConnections opens a connection for each pair of hosts that has persistent flows, by
// sending an empty flow between them.
func (p *localPlayer) openPersistentConnections(ctx context.Context) error {
	const maxParallel = 2048
	const timeout = time.Minute
	// Pairs beyond this many get their connection only when their first flow starts.
	maxPairs := int(machine.OpenFileLimit() / 4)

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stopWatching := context.AfterFunc(ctx, p.Close)
	defer stopWatching()

	var group errgroup.Group
	group.SetLimit(maxParallel)
	opened := map[hostPair]bool{}
	for _, flow := range p.schedule.Flows {
		pair := hostPair{flow.Src, flow.Dst}
		if !flow.Persistent || !p.isLocal(flow.Src) || opened[pair] || len(opened) >= maxPairs {
			continue
		}
		opened[pair] = true
		group.Go(func() error {
			empty := FlowResult{Flow: Flow{Src: flow.Src, Dst: flow.Dst, Persistent: true}}
			p.runFlow(ctx, &empty, time.Now())
			if empty.Problem != "" {
				return errors.New(empty.Problem)
			}
			return nil
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return fmt.Errorf("open the persistent connections: %w", err)
	}
	return nil
}

// Close implements Player. It ends all connections at once, with resets.
func (p *localPlayer) Close() {
	p.sockets.closeAll()
	p.receivers.Wait()
}

// Play implements Player.
func (p *localPlayer) Play(ctx context.Context, start time.Time, drain time.Duration) (Outcome, error) {
	defer p.Close()
	outcome := p.sendFlows(ctx, start, drain)
	outcome.Goodput = goodputSeries(&p.schedule, p.goodput.counts(), p.lab.Scale)
	return outcome, nil
}

// sendFlows sends the flows of this machine's hosts, and returns once they have ended. Unless the drain
// runs out or ctx ends first, the hosts go on receiving.
func (p *localPlayer) sendFlows(ctx context.Context, start time.Time, drain time.Duration) Outcome {
	p.goodput.begin(start)
	schedule := &p.schedule
	measuredSeconds := (schedule.Duration - schedule.Warmup).Seconds()
	end := start.Add(schedule.Duration)
	flowsCtx, cancel := context.WithDeadline(ctx, end.Add(drain))
	defer cancel()
	warmupTimer := time.AfterFunc(time.Until(start.Add(schedule.Warmup)), func() { p.receivedBytes.Store(0) })
	defer warmupTimer.Stop()

	outcome := Outcome{Results: make([]FlowResult, len(schedule.Flows))}
	var senders sync.WaitGroup
	slots := make(chan struct{}, min(100_000, machine.OpenFileLimit()/3)) // limits the flows under way
	for i, flow := range schedule.Flows {
		result := &outcome.Results[i]
		result.Flow = flow
		if flow.Start >= schedule.Warmup {
			outcome.Offered += float64(flow.Bytes) / measuredSeconds / schedule.Capacity
		}

		due := start.Add(flow.Start)
		if !p.isLocal(flow.Src) || !SleepUntil(flowsCtx, due) {
			continue
		}
		select {
		case slots <- struct{}{}:
			senders.Go(func() {
				p.runFlow(flowsCtx, result, due)
				<-slots
			})
		default:
			result.Problem = "too many flows were under way"
			result.OutOfSockets = true
		}
	}

	if SleepUntil(ctx, end) && schedule.Capacity > 0 {
		outcome.Achieved = float64(p.receivedBytes.Load()) / measuredSeconds / schedule.Capacity
	}

	// If the drain runs out, closing the sockets ends the flows that are left.
	stopWatching := context.AfterFunc(flowsCtx, p.Close)
	senders.Wait()
	stopWatching()
	return outcome
}

// runFlow sends result.Flow, and fills in the rest of result.
func (p *localPlayer) runFlow(ctx context.Context, result *FlowResult, due time.Time) {
	result.Late = time.Since(due)
	conn, err := p.connect(result.Flow)
	if err == nil {
		local, _ := conn.LocalAddr().(*net.TCPAddr)
		result.SrcPort = uint16(local.Port)
		err = sendFlow(conn, result.Bytes)
	}

	if err == nil {
		result.CompletionTime = time.Since(due)
	} else if ctx.Err() == nil {
		result.Problem = err.Error()
		result.OutOfSockets = errors.Is(err, unix.EMFILE) || errors.Is(err, unix.EADDRNOTAVAIL)
	}

	if err == nil && result.Persistent {
		p.sockets.putIdle(hostPair{result.Src, result.Dst}, conn)
	} else if conn != nil {
		p.sockets.close(conn)
	}
}

// connect returns a connection for a flow: an idle one if the flow is persistent and there is one, or else a new one.
func (p *localPlayer) connect(flow Flow) (*net.TCPConn, error) {
	if flow.Persistent {
		if conn := p.sockets.takeIdle(hostPair{flow.Src, flow.Dst}); conn != nil {
			return conn, nil
		}
	}

	// Only creating the socket happens in the host's namespace. Connecting there too would tie up a
	// thread for every handshake under way.
	var fd int
	err := p.lab.Do(p.lab.Hosts[flow.Src].Name, func() (err error) {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}

	conn, err := connectSocket(fd, netip.AddrPortFrom(p.lab.Hosts[flow.Dst].IP, port))
	if err == nil && !p.sockets.add(conn) {
		return nil, net.ErrClosed
	}
	return conn, err
}

// SleepUntil waits until a time, or until ctx ends. It returns false if ctx has ended.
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
