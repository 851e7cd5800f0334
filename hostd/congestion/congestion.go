// Package congestion makes sure that the kernel has a congestion control.
package congestion

import (
	"io"
	"strings"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/machine"
)

// DCTCP is the one that Volur brings along for kernels that lack it.
const DCTCP = "dctcp"

// Provide returns once sockets can choose name. That holds until the result is closed; namespaces
// that have made it their default keep it beyond that.
func Provide(name string) (io.Closer, error) {
	nothing := io.NopCloser(nil)
	if kernelHas(name) {
		return nothing, nil
	}
	if name != DCTCP {
		return nil, input.Unknown("congestion control", name, append(strings.Fields(machine.Setting("net/ipv4/tcp_available_congestion_control")), DCTCP))
	}
	registered, err := bpf.RegisterDCTCP()
	if err != nil && kernelHas(name) { // another lab was quicker
		return nothing, nil
	}
	return registered, err
}

// kernelHas asks by way of a socket, which also loads the module if there is one.
func kernelHas(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) == nil
}
