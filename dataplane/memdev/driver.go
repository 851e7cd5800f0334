package memdev

import (
	"volur/dataplane/nic"
	"volur/dataplane/xsk"
)

// A Driver is how a NIC behaves in zero-copy mode, as read from the source of Linux. The zero value is a device in
// copy mode, such as a veth.
type Driver struct {
	Name string
	// BufferStep is what the NIC rounds the room in a chunk down to a multiple of.
	BufferStep int
	// MaxBuffers is how many chunks a frame may span. The NIC discards a longer frame, and counts no drop.
	MaxBuffers int
	// DropCounter is the counter of `ethtool -S` for the frames that find the fill ring empty.
	DropCounter string
}

// These NICs also give a sent frame's chunk back only some time after they have taken it from the TX ring.
var (
	IXGBE = Driver{Name: "ixgbe", BufferStep: 1024, MaxBuffers: 1, DropCounter: "rx_no_dma_resources"}
	I40E  = Driver{Name: "i40e", BufferStep: 128, MaxBuffers: 5, DropCounter: "rx_missed_errors"}
	ICE   = Driver{Name: "ice", BufferStep: 128, MaxBuffers: 5, DropCounter: "rx_dropped"}
	MLX5  = Driver{Name: "mlx5_core", BufferStep: 1, MaxBuffers: 1, DropCounter: "rx_out_of_buffer"}
)

// NewNIC returns a device with that many queues in zero-copy mode.
func NewNIC(queues int, driver Driver) *Device {
	d := New(queues)
	d.driver = driver
	d.drops = nic.NewDropMeter(nic.DriverNamed(driver.Name), func() (nic.Counters, error) {
		return nic.Counters{Driver: map[string]uint64{driver.DropCounter: d.dropped}}, nil
	})
	return d
}

// ZeroCopy implements dataplane.Device.
func (d *Device) ZeroCopy() bool { return d.driver != Driver{} }

// Dropped implements dataplane.Device.
func (d *Device) Dropped() uint64 {
	if d.drops == nil {
		return 0
	}
	return d.drops.Dropped()
}

// buffers returns the bytes that a queue receives into one chunk, and how many chunks a frame may span.
func (q *queue) buffers() (room, most int) {
	const (
		// tailroom is what recent kernels keep free in zero-copy mode if frames may span chunks.
		tailroom = 320
		// maxFragments is the limit in copy mode.
		maxFragments = 18
	)
	driver := q.device.driver
	room = q.umem.ChunkSize - xsk.Headroom
	switch {
	case !q.device.ZeroCopy() && q.multiBuffer:
		return room, maxFragments
	case !q.device.ZeroCopy():
		return room, 1
	case q.multiBuffer:
		room -= tailroom
	}
	return room / driver.BufferStep * driver.BufferStep, driver.MaxBuffers
}
