package tester

import (
	"errors"

	"volur/dataplane/xsk"
)

const (
	chunkSize    = 2048
	rxRing       = 4096
	txRing       = 512
	chunksOfEach = rxRing + txRing
)

// A queue is one socket with memory of its own.
type queue struct {
	*xsk.Socket
	memory []byte
	free   []uint64 // chunks to send from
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
	p.memory, err = xsk.Map(device.Queues() * chunksOfEach * chunkSize)
	if err != nil {
		return nil, errors.Join(err, p.group.Close())
	}
	for index := range device.Queues() {
		chunks := make([]uint64, chunksOfEach)
		for i := range chunks {
			chunks[i] = uint64(i * chunkSize)
		}
		q := &queue{memory: p.memory.Bytes[index*chunksOfEach*chunkSize:][:chunksOfEach*chunkSize], free: chunks[rxRing:]}
		umem := &xsk.UMEM{Bytes: q.memory, ChunkSize: chunkSize}
		q.Socket, err = device.Open(index, umem, xsk.Options{RXSize: rxRing, TXSize: txRing}, chunks[:rxRing])
		if err != nil {
			return nil, errors.Join(err, p.close())
		}
		p.queues = append(p.queues, q)
	}
	return p, nil
}

func (p *port) close() error { return errors.Join(p.group.Close(), p.memory.Unmap()) }

// send queues up to count frames, which write makes, and has the kernel send them. It returns how many it queued.
func (q *queue) send(count int, descs []xsk.Desc, write func(frame []byte) (length uint32)) int {
	descs = descs[:min(count, len(descs), len(q.free))]
	for i := range descs {
		addr := q.free[len(q.free)-1-i]
		descs[i] = xsk.Desc{Addr: addr, Len: write(q.memory[addr:][:chunkSize])}
	}
	q.free = q.free[:len(q.free)-len(descs)]
	q.Send(descs) // the ring has room for every chunk
	q.Flush()
	q.free = q.free[:len(q.free)+q.Completed(q.free[len(q.free):cap(q.free)])]
	return len(descs)
}
