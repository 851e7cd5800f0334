package machine

import (
	"fmt"
	"io"
	"os"
)

// latencyLimit takes the microseconds that a CPU may need to wake, and holds the kernel to them while it is open.
const latencyLimit = "/dev/cpu_dma_latency"

// KeepAwake has idle CPUs poll until the result is closed or the process ends. A hypervisor can take
// milliseconds to run a halted vCPU again, and a lab wakes threads thousands of times a second.
func KeepAwake() (io.Closer, error) {
	file, err := os.OpenFile(latencyLimit, os.O_WRONLY, 0)
	if err == nil {
		_, err = file.Write(make([]byte, 4))
		if err == nil {
			return file, nil
		}
		_ = file.Close() // the write's error says more
	}
	return nil, fmt.Errorf("cannot keep the CPUs awake: %w: do without that option", err)
}
