package bench

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"volur/bench/internal/peer"
	"volur/internal/machine/netns"
)

const (
	iperfPort = 5201
	// slowStartTime is how long all flows run together before they are measured, unless the measurement is shorter.
	slowStartTime = time.Second
	// flowingBytes is more than iperf3's control connection carries, so a receiver that has them is getting data.
	flowingBytes = 16 << 10
)

// An iperfFlow is one Cubic flow of iperf3. Neither of its ends is pinned to a CPU.
type iperfFlow struct {
	src, dst peer.Host
}

// iperfFlows are flows that run together, each to a host of its own.
type iperfFlows struct {
	flows   []iperfFlow
	cancel  context.CancelFunc
	running sync.WaitGroup

	mutex sync.Mutex
	// lastFailure is why an iperf3 last ended before it was stopped.
	lastFailure error
}

// startIperf starts flows that last long enough to be measured for the given duration. It returns once all of them
// have warmed up.
func startIperf(ctx context.Context, flows []iperfFlow, duration time.Duration) (*iperfFlows, error) {
	for _, flow := range flows {
		if err := flow.src.Enter(turnPacingOff); err != nil {
			return nil, err
		}
	}

	f := &iperfFlows{flows: flows}
	ctx, f.cancel = context.WithCancel(ctx)
	port := fmt.Sprint(iperfPort)
	seconds := fmt.Sprint(int((2*pathTimeout + duration).Seconds()))
	for _, flow := range flows {
		f.running.Go(func() { f.keepRunning(ctx, flow.dst, "--server", "--version4", "--port", port) })
		f.running.Go(func() {
			f.keepRunning(ctx, flow.src, "--client", flow.dst.IP.String(), "--port", port,
				"--congestion", "cubic", "--connect-timeout", "500", "--time", seconds)
		})
	}

	err := f.awaitData(ctx)
	if err == nil {
		err = sleep(ctx, min(slowStartTime, duration))
	}
	if err != nil {
		f.stop()
		return nil, errors.Join(err, f.lastFailure)
	}
	return f, nil
}

// turnPacingOff must be called in the sender's namespace. A socket that begins with BBR as its default keeps BBR's
// pacing under Cubic. Reno does not pace, and every namespace may have it as the default.
func turnPacingOff() error {
	return netns.Sysctl(map[string]string{"ipv4/tcp_congestion_control": "reno"})
}

// keepRunning runs iperf3 until ctx ends. It retries, since the forwarder and the server may not be ready yet.
func (f *iperfFlows) keepRunning(ctx context.Context, host peer.Host, args ...string) {
	for ctx.Err() == nil {
		cmd := exec.CommandContext(ctx, "iperf3", args...)
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		var output []byte
		err := host.Enter(func() (err error) {
			output, err = cmd.CombinedOutput()
			return err
		})
		if err != nil && ctx.Err() == nil {
			f.mutex.Lock()
			f.lastFailure = fmt.Errorf("iperf3: %w: %s", err, output)
			f.mutex.Unlock()
		}
		_ = sleep(ctx, 100*time.Millisecond) // The loop's condition sees an interruption.
	}
}

// awaitData waits until every receiver is getting data.
func (f *iperfFlows) awaitData(ctx context.Context) error {
	deadline := time.Now().Add(pathTimeout)
	for waiting := f.flows; len(waiting) > 0; {
		count, err := countReceived(waiting[0].dst)
		switch {
		case err != nil:
			return err
		case count.bytes >= flowingBytes:
			waiting = waiting[1:]
		case time.Now().After(deadline):
			return fmt.Errorf("iperf3 carried nothing to %v", waiting[0].dst.IP)
		default:
			if err := sleep(ctx, 20*time.Millisecond); err != nil {
				return err
			}
		}
	}
	return nil
}

// gigabits waits for a period, and returns the flows' total goodput in it, in Gbit/s.
//
// It asks the receivers' sockets. The sum of iperf3's own reports would be too high, since each flow has a period of
// its own, and speeds up when the others end.
func (f *iperfFlows) gigabits(ctx context.Context, period time.Duration) (total float64, err error) {
	before := make([]byteCount, len(f.flows))
	for i, flow := range f.flows {
		before[i], err = countReceived(flow.dst)
		if err != nil {
			return 0, err
		}
	}
	if err := sleep(ctx, period); err != nil {
		return 0, err
	}

	for i, flow := range f.flows {
		after, err := countReceived(flow.dst)
		if err != nil {
			return 0, err
		}
		if after.bytes < before[i].bytes {
			return 0, fmt.Errorf("the flow to %v ended while it was measured", flow.dst.IP)
		}
		total += 8 * float64(after.bytes-before[i].bytes) / after.at.Sub(before[i].at).Seconds() / 1e9
	}
	return total, nil
}

// stop ends every iperf3.
func (f *iperfFlows) stop() {
	f.cancel()
	f.running.Wait()
}

// A byteCount says how many bytes a host's iperf3 had received in order at some time.
type byteCount struct {
	bytes uint64
	at    time.Time
}

func countReceived(host peer.Host) (count byteCount, err error) {
	err = host.Enter(func() error {
		sockets, err := netlink.SocketDiagTCPInfo(unix.AF_INET)
		if err != nil {
			return fmt.Errorf("list TCP sockets (needs CONFIG_INET_DIAG): %w", err)
		}
		count.at = time.Now()
		for _, socket := range sockets {
			if socket.InetDiagMsg.ID.SourcePort == iperfPort && socket.TCPInfo != nil {
				count.bytes += socket.TCPInfo.Bytes_received
			}
		}
		return nil
	})
	return count, err
}

// sleep waits for d. If ctx ends first, it returns ctx's error.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
