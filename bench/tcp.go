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

// measureTCP runs one Cubic flow of iperf3. The kernel places both its ends as it likes.
func measureTCP(ctx context.Context, o *Options, forwarder peer.Forwarder) (figures sample, err error) {
	if err := peer.Need("iperf3"); err != nil {
		return nil, err
	}
	err = withRig(ctx, o, forwarder, func(r *rig) error {
		// A socket that begins with BBR keeps its pacing under Cubic. Reno is a default that any namespace may have.
		unpaced := func() error { return netns.Sysctl(map[string]string{"ipv4/tcp_congestion_control": "reno"}) }
		if err := errors.Join(r.tx.Enter(unpaced), r.tx.Enter(func() error { return setOffloads(r.tx.Interface, o.offloads) })); err != nil {
			return err
		}
		if output, err := r.lab.Command(ctx, "b", "iperf3", "--server", "--daemon").CombinedOutput(); err != nil {
			return fmt.Errorf("start iperf3: %w: %s", err, output)
		}
		var report struct {
			Error string
			End   struct {
				Received struct {
					Rate float64 `json:"bits_per_second"`
				} `json:"sum_received"`
			}
		}
		// The forwarder and the server may not be ready at first.
		for deadline := time.Now().Add(pathPatience); report.End.Received.Rate == 0; time.Sleep(100 * time.Millisecond) {
			if ctx.Err() != nil || time.Now().After(deadline) {
				return fmt.Errorf("iperf3 carried nothing: %s", report.Error)
			}
			output, _ := r.lab.Command(ctx, "a", "iperf3", "--client", "b", "--json", "--congestion", "cubic", "--connect-timeout", "500",
				"--omit", "1", "--time", fmt.Sprint(math.Ceil(o.Duration.Seconds()))).Output()
			_ = json.NewDecoder(bytes.NewReader(output)).Decode(&report) // a failure leaves the rate zero
		}
		figures = sample{Gbps: report.End.Received.Rate / 1e9}
		return nil
	})
	return figures, err
}

func setOffloads(name string, on bool) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, on)
}
