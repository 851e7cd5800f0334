package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"volur/bench/internal/peer"
	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
)

// measureTCP runs one Cubic flow of iperf3 through a forwarder. Neither end of the flow is pinned to a CPU.
func measureTCP(ctx context.Context, o *Options, forwarder peer.Forwarder) (figures sample, err error) {
	if err := peer.RequireTools("iperf3"); err != nil {
		return nil, err
	}
	err = withRig(ctx, o, forwarder, func(r *rig) error {
		if err := r.tx.Enter(func() error { return prepareSender(r.tx.Interface, o.offloads) }); err != nil {
			return err
		}
		server := r.lab.Command(ctx, "b", "iperf3", "--server", "--daemon")
		if output, err := server.CombinedOutput(); err != nil {
			return fmt.Errorf("start iperf3: %w: %s", err, output)
		}

		bitsPerSecond, err := r.runIperfClient(ctx, o.Duration)
		if err != nil {
			return err
		}
		figures = sample{Gbps: bitsPerSecond / 1e9}
		return nil
	})
	return figures, err
}

// iperfReport is what we read of iperf3's JSON.
type iperfReport struct {
	Error string
	End   struct {
		Received struct {
			BitsPerSecond float64 `json:"bits_per_second"`
		} `json:"sum_received"`
	}
}

// runIperfClient returns the goodput in bit/s. It retries, since the forwarder and the server may not be ready yet.
func (r *rig) runIperfClient(ctx context.Context, duration time.Duration) (float64, error) {
	seconds := fmt.Sprint(math.Ceil(duration.Seconds()))
	deadline := time.Now().Add(pathTimeout)
	var report iperfReport
	for report.End.Received.BitsPerSecond == 0 {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return 0, fmt.Errorf("iperf3 carried nothing: %s", report.Error)
		}
		client := r.lab.Command(ctx, "a", "iperf3", "--client", "b", "--json", "--congestion", "cubic",
			"--connect-timeout", "500", "--omit", "1", "--time", seconds)
		// After any failure the rate stays zero.
		output, _ := client.Output()
		_ = json.NewDecoder(bytes.NewReader(output)).Decode(&report)
		time.Sleep(100 * time.Millisecond)
	}
	return report.End.Received.BitsPerSecond, nil
}

// prepareSender must be called in the sender's namespace.
func prepareSender(interfaceName string, offloads bool) error {
	// A socket that begins with BBR as its default keeps BBR's pacing under Cubic. Reno does not pace, and every
	// namespace may have it as the default.
	err := netns.Sysctl(map[string]string{"ipv4/tcp_congestion_control": "reno"})
	return errors.Join(err, setOffloads(interfaceName, offloads))
}

func setOffloads(name string, on bool) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, on)
}
