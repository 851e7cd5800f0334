// Package memdev simulates network interfaces in memory, so that a plane runs without root or a clock.
//
// This package is not part of Volur's public API, and may change in any release.
package memdev

import (
	"volur/dataplane"
	"volur/dataplane/nic"
	"volur/dataplane/xsk"
	"volur/topo/graph"
)

// Device is a dataplane.Device in memory. It is not safe for concurrent use.
type Device struct {
	// Sent is the frames that the plane has sent, unless Peer takes them.
	Sent [][]byte
	// Peer receives what the device sends, as if by a cable, unless it is nil.
	Peer *Device
	// Stuck makes the device send nothing, and Refusing makes it drop every frame.
	Stuck, Refusing bool
	// Loses, unless it is nil, picks the frames that are lost on the cable after they were sent.
	Loses func(frame []byte) bool

	queues []*queue
	driver Driver
	// dropped is the NIC's own counter, which drops reads.
	dropped uint64
	drops   *nic.DropMeter
}

// New returns a device with that many queues.
func New(queues int) *Device { return &Device{queues: make([]*queue, queues)} }

// ForHosts returns a device for each host, and their attachments.
func ForHosts(t *graph.Topology, queues int) ([]*Device, []dataplane.Attachment) {
	var devices []*Device
	var attachments []dataplane.Attachment
	for host := range t.Hosts {
		device := New(queues)
		devices = append(devices, device)
		attachments = append(attachments, dataplane.Attachment{Out: t.TowardsHost(host), Device: device})
	}
	return devices, attachments
}

// Queues implements dataplane.Device.
func (d *Device) Queues() int { return len(d.queues) }

// Open implements dataplane.Device. The socket is a real one, whose rings the device serves in place of the kernel.
func (d *Device) Open(index int, umem *xsk.UMEM, options xsk.Options, fill []uint64) (dataplane.Socket, error) {
	q := &queue{device: d, index: index, umem: umem, multiBuffer: options.MultiBuffer}
	socket, rings := xsk.Simulate(options, d.ZeroCopy(), q)
	socket.Fill(fill)
	q.rings = rings
	d.queues[index] = q
	return socket, nil
}

// Deliver has a queue receive a frame, or drop it as the kernel or the NIC would.
func (d *Device) Deliver(index int, frame []byte) { d.queues[index].receive(frame) }

func (d *Device) transmit(index int, frame []byte) {
	switch {
	case d.Loses != nil && d.Loses(frame):
	case d.Peer != nil:
		d.Peer.Deliver(index, frame)
	default:
		d.Sent = append(d.Sent, frame)
	}
}

// Complete gives back the chunks of the frames that a NIC has sent, as its interrupt does.
func (d *Device) Complete() {
	for _, q := range d.queues {
		q.complete()
	}
}

// Take returns Sent and empties it.
func (d *Device) Take() [][]byte {
	sent := d.Sent
	d.Sent = nil
	return sent
}
