// Package ethtool reads and changes the settings of an interface that netlink's link messages do not cover.
//
// This package is not part of Volur's public API, and may change in any release.
package ethtool

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Tool works on the interfaces of the namespace in which it was opened.
type Tool struct {
	fd int
}

// Open returns a Tool for the calling thread's namespace.
func Open() (*Tool, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open a socket for ethtool: %w", err)
	}
	return &Tool{fd}, nil
}

// Close releases the Tool.
func (t *Tool) Close() { _ = unix.Close(t.fd) }

// Index returns the index of an interface.
func (t *Tool) Index(name string) (int, error) { return t.number(name, unix.SIOCGIFINDEX) }

// MTU returns the MTU of an interface.
func (t *Tool) MTU(name string) (int, error) { return t.number(name, unix.SIOCGIFMTU) }

func (t *Tool) number(name string, ioctl uint) (int, error) {
	request, err := unix.NewIfreq(name)
	if err == nil {
		err = unix.IoctlIfreq(t.fd, ioctl, request)
	}
	if err != nil {
		return 0, fmt.Errorf("find the interface %q: %w", name, err)
	}
	return int(request.Uint32()), nil
}

// Driver returns the name of an interface's driver, or "" if it does not say.
func (t *Tool) Driver(name string) string {
	info, err := unix.IoctlGetEthtoolDrvinfo(t.fd, name)
	if err != nil {
		return ""
	}
	return unix.ByteSliceToString(info.Driver[:])
}

// Queues counts receive queues.
type Queues struct {
	// Active is the number in use, and Max the most that the driver allows.
	Active int `json:"active"`
	Max    int `json:"max"`
}

// Queues returns an interface's receive queues, if the driver reports them.
func (t *Tool) Queues(name string) (queues Queues, isKnown bool) {
	// This is struct ethtool_channels.
	channels := struct {
		command                             uint32
		maxRX, maxTX, maxOther, maxCombined uint32
		rx, tx, other, combined             uint32
	}{command: unix.ETHTOOL_GCHANNELS}
	if err := t.call(name, unsafe.Pointer(&channels)); err != nil {
		return Queues{}, false
	}
	return Queues{max(1, int(channels.rx+channels.combined)), max(1, int(channels.maxRX+channels.maxCombined))}, true
}

// SetOffloads turns checksum offload on or off, and with it TSO. With it off a veth sends frames
// that are whole and of wire size. With it on, ping works through AF_XDP and TCP does not.
func (t *Tool) SetOffloads(name string, on bool) error {
	value := struct{ command, on uint32 }{command: unix.ETHTOOL_STXCSUM}
	if on {
		value.on = 1
	}
	if err := t.call(name, unsafe.Pointer(&value)); err != nil {
		return fmt.Errorf("set checksum offload on %s: %w", name, err)
	}
	return nil
}

func (t *Tool) call(name string, command unsafe.Pointer) error {
	request := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [16]byte
	}{data: command}
	copy(request.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(t.fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		return errno
	}
	return nil
}
