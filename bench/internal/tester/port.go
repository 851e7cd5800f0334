package tester

import (
	"errors"

	"volur/dataplane/xsk"
)

const (
	chunkSize      = 2048
	rxRingSize     = 4096
	txRingSize     = 512
	chunksPerQueue = rxRingSize + txRingSize
	bytesPerQueue  = chunksPerQueue * chunkSize
)

// A queue is one socket with memory of its own.
type queue struct {
	*xsk.Socket
	memory []byte
	// free has the chunks that frames can be sent from.
	free []uint64
}

// A port is all queues of an interface.
type port struct {
	group  *xsk.Group
	memory *xsk.Memory
	queues []*queue
}

// openPort takes over an interface of the calling thread's namespace.
func openPort(name string) (_ *port, err error) {
	p := new(port)
	p.group, err = xsk.Attach([]string{name}, xsk.GroupOptions{})
	if err != nil {
		return nil, err
	}
	device := p.group.Interfaces[0]
	p.memory, err = xsk.Map(device.Queues() * bytesPerQueue)
	if err != nil {
		return nil, errors.Join(err, p.group.Close())
	}

	for index := range device.Queues() {
		chunks := make([]uint64, chunksPerQueue)
		for i := range chunks {
			chunks[i] = uint64(i * chunkSize)
		}
		q := &queue{memory: p.memory.Bytes[index*bytesPerQueue:][:bytesPerQueue], free: chunks[rxRingSize:]}
		umem := &xsk.UMEM{Bytes: q.memory, ChunkSize: chunkSize}
		options := xsk.Options{RXSize: rxRingSize, TXSize: txRingSize}
		q.Socket, err = device.Open(index, umem, options, chunks[:rxRingSize])
		if err != nil {
			return nil, errors.Join(err, p.close())
		}
		p.queues = append(p.queues, q)
	}
	return p, nil
}

func (p *port) close() error { return errors.Join(p.group.Close(), p.memory.Unmap()) }

// send queues up to count frames, has the kernel send them, and returns how many it queued. It calls write to make
// each frame, and uses descs as scratch space.
func (q *queue) send(count int, descs []xsk.Desc, write func(frame []byte) (length uint32)) int {
	descs = descs[:min(count, len(descs), len(q.free))]
	for i := range descs {
		addr := q.free[len(q.free)-1-i]
		descs[i] = xsk.Desc{Addr: addr, Len: write(q.memory[addr:][:chunkSize])}
	}
	q.free = q.free[:len(q.free)-len(descs)]
	q.Send(descs) // The ring has room for every chunk.
	q.Flush()

	// The chunks that the kernel has finished with go back on the end of the free list.
	completed := q.Completed(q.free[len(q.free):cap(q.free)])
	q.free = q.free[:len(q.free)+completed]
	return len(descs)
}
