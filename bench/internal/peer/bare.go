package peer

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"volur/dataplane/xsk"
	"volur/internal/machine"
	"volur/internal/machine/reexec"
)

// The bare loop shows the highest rate that AF_XDP allows on a rig. It hands each descriptor from one socket to
// another, and never looks at a frame. Its rings and batches are as large as Volur's.
const (
	bareRingSize  = 4096
	bareBatchSize = 256
	bareChunks    = bareRingSize
	bareFrameSize = 1514
)

// bareRole takes the two interfaces as its arguments, followed by a CPU for each thread.
var bareRole = reexec.Register("bench-bare", func(ctx context.Context, args []string) error {
	group, err := xsk.Attach(args[:2], xsk.GroupOptions{})
	if err != nil {
		return err
	}
	cpus := args[2:]
	runtime.GOMAXPROCS(len(cpus) + 2)

	var loops errgroup.Group
	for index, text := range cpus {
		var queues []bareQueue
		for q := index; q < group.Interfaces[0].Queues(); q += len(cpus) {
			queue, err := openBareQueue(group, q)
			if err != nil {
				return errors.Join(err, group.Close())
			}
			queues = append(queues, queue)
		}
		cpu, _ := strconv.Atoi(text) // startBare has written a valid number.
		loops.Go(func() error { return bareLoop(ctx, cpu, queues) })
	}
	return errors.Join(loops.Wait(), group.Close())
})

func startBare(ctx context.Context, s *Site) error {
	args := []string{s.In, s.Out}
	for _, cpu := range s.CPUs {
		args = append(args, strconv.Itoa(cpu))
	}
	return s.spawn(bareRole.Command(context.WithoutCancel(ctx), args...))
}

// A bareQueue is the sockets of one queue number on both interfaces, which share their memory.
type bareQueue struct {
	in, out *xsk.Socket
}

func openBareQueue(group *xsk.Group, index int) (q bareQueue, err error) {
	chunkSize := xsk.ChunkSize(bareFrameSize, slices.ContainsFunc(group.Interfaces, (*xsk.Interface).ZeroCopy))
	memory, err := xsk.Map(bareChunks * chunkSize)
	if err != nil {
		return q, err
	}
	chunks := make([]uint64, bareChunks)
	for i := range chunks {
		chunks[i] = uint64(i * chunkSize)
	}

	umem := &xsk.UMEM{Bytes: memory.Bytes, ChunkSize: chunkSize}
	options := xsk.Options{RXSize: bareRingSize, TXSize: bareRingSize}
	q.in, err = group.Interfaces[0].Open(index, umem, options, chunks)
	if err == nil {
		q.out, err = group.Interfaces[1].Open(index, umem, options, nil)
	}
	return q, err
}

func bareLoop(ctx context.Context, cpu int, queues []bareQueue) error {
	runtime.LockOSThread()
	if err := machine.Pin(cpu); err != nil {
		return err
	}
	_ = machine.RaisePriority() // As for Volur's workers, a container may refuse this.

	descs := make([]xsk.Desc, bareBatchSize)
	addrs := make([]uint64, bareRingSize)
	for ctx.Err() == nil {
		for _, q := range queues {
			if count := q.in.Receive(descs); count > 0 {
				q.out.Send(descs[:count]) // The ring has room for every chunk.
			}
			q.out.Flush()
			if count := q.out.Completed(addrs); count > 0 {
				q.in.Fill(addrs[:count])
			}
		}
	}
	return nil
}
