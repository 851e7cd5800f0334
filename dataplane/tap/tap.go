// Package tap drives TAP devices with offloads. A packet on such a device has a virtio-net header before it. It may
// be a burst of up to 64 KB that stands for many segments, and its checksum may be unfinished.
//
// This package is not part of Volur's public API, and may change in any release.
package tap

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/dataplane/ethtool"
)

// QueueLength is the txqueuelen that a device needs, so that its arrival log fills before it does.
const QueueLength = bpf.ArrivalLogSize

const (
	tcpOffloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6 | unix.TUN_F_TSO_ECN
	// udpOffloads need Linux 6.2.
	udpOffloads = unix.TUN_F_USO4 | unix.TUN_F_USO6
)

// A Group is a set of devices that share one filter program.
type Group struct {
	Devices []*Device
	logger  *bpf.ArrivalLogger
}

// A Device is a TAP that is open.
type Device struct {
	Name   string
	Queues []*Queue
	index  int
}

// Attach opens the queues of the named TAPs, which must exist in the calling thread's namespace.
// A TAP must have been made with multi_queue if, and only if, it is to have more than one queue.
func Attach(names []string, queues int) (*Group, error) {
	tool, err := ethtool.Open()
	if err != nil {
		return nil, err
	}
	defer tool.Close()

	g := new(Group)
	var ifindexes []int
	for _, name := range names {
		index, err := tool.Index(name)
		if err != nil {
			return nil, err
		}
		g.Devices = append(g.Devices, &Device{Name: name, index: index})
		ifindexes = append(ifindexes, index)
	}
	g.logger, err = bpf.LoadArrivalLogger(ifindexes, queues)
	if err != nil {
		return nil, err
	}

	for _, d := range g.Devices {
		if err := d.open(queues, g.logger); err != nil {
			return nil, errors.Join(fmt.Errorf("attach to %s: %w", d.Name, err), g.Close())
		}
	}
	return g, nil
}

func (d *Device) open(queues int, logger *bpf.ArrivalLogger) error {
	for range queues {
		fd, err := openQueue(d.Name, queues > 1)
		if err != nil {
			return err
		}
		d.Queues = append(d.Queues, &Queue{fd: fd})
	}

	fd := d.Queues[0].fd
	if unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcpOffloads|udpOffloads) != nil {
		if err := unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, tcpOffloads); err != nil {
			return fmt.Errorf("turn on offloads: %w", err)
		}
	}
	if err := logger.Attach(fd); err != nil {
		return fmt.Errorf("set the filter program: %w", err)
	}

	// What came before the filter is in no log.
	for index, q := range d.Queues {
		q.drain()
		q.log = logger.Open(d.index, index)
	}
	return nil
}

func openQueue(name string, multiQueue bool) (fd int, err error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	flags := uint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	if multiQueue {
		flags |= unix.IFF_MULTI_QUEUE
	}
	request.SetUint16(flags)

	fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0, fmt.Errorf("open /dev/net/tun (needs root and CONFIG_TUN): %w", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		const needs = "it must be a TAP that no other program has open, with multi_queue only for several workers"
		return 0, errors.Join(fmt.Errorf("open a queue (%s): %w", needs, err), unix.Close(fd))
	}
	return fd, nil
}

// Close releases the devices, which lose their carrier until they are opened again.
func (g *Group) Close() error {
	var errs []error
	for _, d := range g.Devices {
		for _, q := range d.Queues {
			errs = append(errs, unix.Close(q.fd))
		}
	}
	return errors.Join(append(errs, g.logger.Close())...)
}
