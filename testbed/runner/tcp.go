package runner

import (
	"context"
	"errors"
	"os"
	"strconv"
	"strings"

	"volur/testbed/lab"
	"volur/testbed/results"
)

// kernelCounters has the kernel's network counters by name, as nstat shows them but without their prefixes.
type kernelCounters map[string]float64

// recordTCPCounters records the metrics that come from the hosts' kernels, which count from when the lab came up.
func (r *activeRun) recordTCPCounters(ctx context.Context) error {
	byMachine, err := readCountersOnEachMachine(ctx, r.lab, struct{}{})
	total := kernelCounters{}
	for _, counters := range byMachine {
		for name, count := range counters {
			total[name] += count
		}
	}
	if sent := total["TCPOrigDataSent"]; sent > 0 {
		r.record.Values[results.OutOfOrder] = total["TCPOFOQueue"] / sent
		r.record.Values[results.Retransmitted] = total["RetransSegs"] / sent
		r.record.Values[results.Timeouts] = total["TCPTimeouts"]
	}
	return err
}

var readCountersOnEachMachine = lab.RegisterPartFunc("tcp-counters", readLocalCounters)

// readLocalCounters sums the counters of the hosts that run on this machine.
func readLocalCounters(_ context.Context, l *lab.Lab, _ struct{}) (kernelCounters, error) {
	counters := kernelCounters{}
	addHost := func() error {
		return errors.Join(
			counters.addFile("/proc/thread-self/net/snmp"),
			counters.addFile("/proc/thread-self/net/netstat"),
		)
	}
	for _, host := range l.Hosts {
		if !l.IsHere(host) {
			continue
		}
		if err := l.Do(host.Name, addHost); err != nil {
			return nil, err
		}
	}
	return counters, nil
}

// addFile adds the counters in a file where each line of names is followed by a line of values. The first
// word of each line is a prefix, such as "Tcp:".
func (c kernelCounters) addFile(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for lines := strings.Split(string(text), "\n"); len(lines) >= 2; lines = lines[2:] {
		names := strings.Fields(lines[0])
		values := strings.Fields(lines[1])
		for i := 1; i < min(len(names), len(values)); i++ {
			value, _ := strconv.ParseFloat(values[i], 64) // the kernel writes only whole numbers
			c[names[i]] += value
		}
	}
	return nil
}
