package tester

import (
	"errors"

	"volur/dataplane"
	"volur/dataplane/xsk"
)

const (
	rxRingSize     = 4096
	txRingSize     = 512
	chunksPerQueue = rxRingSize + txRingSize
	// largestFrame has room for a tunnel's headers.
	largestFrame = maxFrameSize + 64
)

// A queue is one socket with memory of its own.
type queue struct {
	dataplane.Socket
	memory []byte
	// free has the chunks that frames can be sent from.
	free []uint64
}

// A port is all queues of an interface.
type port struct {
	group  *xsk.Group
	memory *xsk.Memory
	queues []*queue
	// droppedByNIC counts the frames that the NIC had no room for, which no socket counts.
	droppedByNIC func() uint64
}

// openPort takes over an interface of the calling thread's namespace.
func openPort(name string) (_ *port, err error) {
	p := new(port)
	p.group, err = xsk.Attach([]string{name}, xsk.GroupOptions{})
	if err != nil {
		return nil, err
	}
	device := p.group.Interfaces[0]
	if err := p.openQueues(dataplane.XDPDevice{Interface: device}); err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func (p *port) openQueues(device dataplane.Device) (err error) {
	p.droppedByNIC = device.Dropped
	chunkSize := xsk.ChunkSize(largestFrame, device.ZeroCopy())
	bytesPerQueue := chunksPerQueue * chunkSize
	p.memory, err = xsk.Map(device.Queues() * bytesPerQueue)
	if err != nil {
		return err
	}

	for index := range device.Queues() {
		chunks := make([]uint64, chunksPerQueue)
		for i := range chunks {
			chunks[i] = uint64(i * chunkSize)
		}
		memory := p.memory.Bytes[index*bytesPerQueue:][:bytesPerQueue]
		q := &queue{memory: memory, free: chunks[rxRingSize:]}
		umem := &xsk.UMEM{Bytes: q.memory, ChunkSize: chunkSize}
		options := xsk.Options{RXSize: rxRingSize, TXSize: txRingSize}
		q.Socket, err = device.Open(index, umem, options, chunks[:rxRingSize])
		if err != nil {
			return err
		}
		p.queues = append(p.queues, q)
	}
	return nil
}

func (p *port) close() error {
	err := p.group.Close()
	if p.memory != nil {
		err = errors.Join(err, p.memory.Unmap())
	}
	return err
}

// dropped counts the frames that reached the interface and found no room, in the NIC or in a socket.
func (p *port) dropped() (frames uint64, err error) {
	for _, q := range p.queues {
		missed, err := q.Missed()
		if err != nil {
			return 0, err
		}
		frames += missed
	}
	return frames + p.droppedByNIC(), nil
}

// send queues up to count frames, has the kernel send them, and returns how many it queued. It calls write to make
// each frame, and uses descs as scratch space.
func (q *queue) send(count int, descs []xsk.Desc, write func(frame []byte) (length uint32)) int {
	descs = descs[:min(count, len(descs), len(q.free))]
	for i := range descs {
		addr := q.free[len(q.free)-1-i]
		descs[i] = xsk.Desc{Addr: addr, Len: write(q.memory[addr:][:largestFrame])}
	}
	q.free = q.free[:len(q.free)-len(descs)]
	q.Send(descs) // The ring has room for every chunk.
	q.Flush()

	// The chunks that the kernel has finished with go back on the end of the free list.
	completed := q.Completed(q.free[len(q.free):cap(q.free)])
	q.free = q.free[:len(q.free)+completed]
	return len(descs)
}
