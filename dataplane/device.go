package dataplane

import (
	"slices"

	"volur/dataplane/xsk"
	"volur/topo/graph"
)

// Device is a network interface that a switch port uses in place of a link in memory.
type Device interface {
	Queues() int
	// Open returns the socket of a queue, with the chunks at fill lent to it.
	Open(queue int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (Socket, error)
}

// Socket is one queue of a Device. See xsk.Socket for what the methods do.
type Socket interface {
	FD() int
	Fill(addrs []uint64)
	Receive(into []xsk.Desc) int
	Send(descs []xsk.Desc) bool
	Flush() (refused int, again bool)
	Completed(into []uint64) int
	Unsent() int
	Missed() (uint64, error)
}

// Attachment plugs a device into the switch port that sends in direction Out. Every link to a host
// needs one, or a Tunnel. A link between two switches of a plane has one at each end, or none and lies in memory.
type Attachment struct {
	Out    graph.Direction
	Device Device
}

// devices lists those of the attachments, and then each underlay once.
func (c *Config) devices() (devices []Device) {
	for _, a := range c.Attachments {
		devices = append(devices, a.Device)
	}
	for _, t := range c.Tunnels {
		if !slices.Contains(devices[len(c.Attachments):], t.Underlay) {
			devices = append(devices, t.Underlay)
		}
	}
	return devices
}

// XDPDevice is the Device of a real interface.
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

// An endpoint is a worker's hold on a socket.
type endpoint struct {
	socket     Socket
	region     *region
	in         *lane // takes what it receives, or for an underlay counts what belongs to no tunnel
	isUnderlay bool
	out        *lane // gives what it sends; only the worker's first queue of a device has one

	partial      frame // a jumbo frame whose last part has yet to be received, if it has a size
	lastPart     part  // of that
	ringSize     int
	lent         int    // chunks in the fill and RX rings
	sending      int    // chunks in the TX and completion rings
	missed       uint64 // as last read from the kernel
	waitsToFlush bool
}
