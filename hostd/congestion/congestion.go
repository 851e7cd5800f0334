// Package congestion makes sure that the kernel has a given TCP congestion control.
//
// This package is not part of Volur's public API, and may change in any release.
package congestion

import (
	"io"
	"strings"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/internal/input"
	"volur/internal/machine"
)

// DCTCP is the name of the congestion control that Volur brings along for kernels that lack it.
const DCTCP = "dctcp"

// Provide makes the named congestion control available to sockets, at least until the result is closed.
// A namespace that has made it its default keeps it even after that.
func Provide(name string) (io.Closer, error) {
	nothingToClose := io.NopCloser(nil)
	if kernelHas(name) {
		return nothingToClose, nil
	}
	if name != DCTCP {
		available := strings.Fields(machine.Sysctl("net/ipv4/tcp_available_congestion_control"))
		return nil, input.Unknown("congestion control", name, append(available, DCTCP))
	}

	registration, err := bpf.RegisterDCTCP()
	if err != nil && kernelHas(name) {
		return nothingToClose, nil // Another lab has just registered it.
	}
	return registration, err
}

// kernelHas tries a congestion control on a socket. That also makes the kernel load its module, if there is one.
func kernelHas(name string) bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) == nil
}
