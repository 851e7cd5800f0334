package machine

import (
	"fmt"
	"io"
	"os"
)

// latencyLimitFile takes the most microseconds that a CPU may need to wake up. The limit holds while the file is open.
const latencyLimitFile = "/dev/cpu_dma_latency"

// KeepAwake makes idle CPUs poll instead of halting, until the result is closed or the process ends. A hypervisor can
// take milliseconds to run a halted vCPU again, and a lab wakes threads thousands of times a second.
func KeepAwake() (io.Closer, error) {
	file, err := os.OpenFile(latencyLimitFile, os.O_WRONLY, 0)
	if err == nil {
		_, err = file.Write(make([]byte, 4)) // a 32-bit zero
		if err == nil {
			return file, nil
		}
		_ = file.Close() // The write's error says more.
	}
	return nil, fmt.Errorf("cannot keep the CPUs awake: %w: leave out --keep-awake, or keep_awake in a file", err)
}
