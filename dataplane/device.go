package dataplane

import (
	"volur/dataplane/internal/offload"
	"volur/dataplane/internal/port"
	"volur/dataplane/xsk"
)

type (
	// A Device is a network interface that a switch port uses in place of a link in memory.
	Device = port.Device
	// A Socket is one queue of a Device.
	Socket = port.Socket
	// An OffloadQueue is one queue of a device that takes and gives bursts, such as a tap.Queue.
	OffloadQueue = offload.Queue
)

// An XDPDevice is the Device of a real interface.
type XDPDevice struct {
	*xsk.Interface
}

// Open implements Device.
func (d XDPDevice) Open(queue int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (Socket, error) {
	socket, err := d.Interface.Open(queue, umem, options, fill)
	if err != nil {
		return nil, err
	}
	return socket, nil
}
