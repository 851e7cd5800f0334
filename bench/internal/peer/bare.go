package peer

import (
	"context"
	"errors"
	"runtime"
	"strconv"

	"golang.org/x/sync/errgroup"

	"volur/dataplane/xsk"
	"volur/internal/machine"
	"volur/internal/machine/reexec"
)

// The bare loop is the ceiling of AF_XDP on a rig: it hands each descriptor from one socket to
// another and never looks at a frame. Its rings and batches are as large as Volur's.
const bareRing, bareBatch, bareChunks, bareChunkSize = 4096, 256, bareRing, 2048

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
		cpu, _ := strconv.Atoi(text) // startBare wrote it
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

type bareQueue struct {
	in, out *xsk.Socket
}

func openBareQueue(group *xsk.Group, index int) (q bareQueue, err error) {
	memory, err := xsk.Map(bareChunks * bareChunkSize)
	if err != nil {
		return q, err
	}
	chunks := make([]uint64, bareChunks)
	for i := range chunks {
		chunks[i] = uint64(i * bareChunkSize)
	}
	umem := &xsk.UMEM{Bytes: memory.Bytes, ChunkSize: bareChunkSize}
	options := xsk.Options{RXSize: bareRing, TXSize: bareRing}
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
	descs := make([]xsk.Desc, bareBatch)
	addrs := make([]uint64, bareRing)
	for ctx.Err() == nil {
		for _, q := range queues {
			if count := q.in.Receive(descs); count > 0 {
				q.out.Send(descs[:count]) // the ring has room for every chunk
			}
			q.out.Flush()
			if count := q.out.Completed(addrs); count > 0 {
				q.in.Fill(addrs[:count])
			}
		}
	}
	return nil
}
