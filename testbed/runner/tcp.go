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

var countTCP = lab.NewErrand("tcp-counters", func(_ context.Context, l *lab.Lab, _ struct{}) (map[string]float64, error) {
	counters := map[string]float64{}
	add := func() error {
		return errors.Join(addCounters(counters, "/proc/thread-self/net/snmp"), addCounters(counters, "/proc/thread-self/net/netstat"))
	}
	for _, host := range l.Hosts {
		if !l.IsHere(host) {
			continue
		} else if err := l.Do(host.Name, add); err != nil {
			return nil, err
		}
	}
	return counters, nil
})

// measureTCP sums what the hosts' kernels have counted since the lab came up.
func (t *trial) measureTCP(ctx context.Context) error {
	byMachine, err := countTCP(ctx, t.lab, struct{}{})
	counters := map[string]float64{}
	for _, counted := range byMachine {
		for name, count := range counted {
			counters[name] += count
		}
	}
	if sent := counters["TCPOrigDataSent"]; sent > 0 {
		t.run.Values[results.OutOfOrder], t.run.Values[results.Retransmitted] = counters["TCPOFOQueue"]/sent, counters["RetransSegs"]/sent
		t.run.Values[results.Timeouts] = counters["TCPTimeouts"]
	}
	return err
}

// addCounters reads a file in which each line of names is followed by one of values.
func addCounters(counters map[string]float64, path string) error {
	text, err := os.ReadFile(path)
	for lines := strings.Split(string(text), "\n"); len(lines) >= 2; lines = lines[2:] {
		names := strings.Fields(lines[0])
		values := strings.Fields(lines[1])
		for i := 1; i < min(len(names), len(values)); i++ {
			value, _ := strconv.ParseFloat(values[i], 64) // the kernel writes whole numbers
			counters[names[i]] += value
		}
	}
	return err
}
