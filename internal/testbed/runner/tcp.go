package runner

import (
	"errors"
	"os"
	"strconv"
	"strings"

	"volur/internal/testbed/results"
)

// measureTCP sums what the hosts' kernels have counted since the lab came up.
func (t *trial) measureTCP() error {
	counters := map[string]float64{}
	for _, host := range t.lab.Hosts {
		err := t.lab.Do(host.Name, func() error {
			return errors.Join(addCounters(counters, "/proc/thread-self/net/snmp"), addCounters(counters, "/proc/thread-self/net/netstat"))
		})
		if err != nil {
			return err
		}
	}
	if sent := counters["TCPOrigDataSent"]; sent > 0 {
		t.run.Values[results.OutOfOrder], t.run.Values[results.Retransmitted] = counters["TCPOFOQueue"]/sent, counters["RetransSegs"]/sent
		t.run.Values[results.Timeouts] = counters["TCPTimeouts"]
	}
	return nil
}

// addCounters reads a file in which each line of names is followed by one of values.
func addCounters(counters map[string]float64, path string) error {
	text, err := os.ReadFile(path)
	for lines := strings.Split(string(text), "\n"); len(lines) >= 2; lines = lines[2:] {
		names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
		for i := 1; i < min(len(names), len(values)); i++ {
			value, _ := strconv.ParseFloat(values[i], 64) // the kernel writes whole numbers
			counters[names[i]] += value
		}
	}
	return err
}
