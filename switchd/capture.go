package switchd

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"volur/dataplane"
	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/graph"
)

const (
	capturePoll = 10 * time.Millisecond
	wholeFrame  = 1<<16 - 1
)

// captures streams what taps see as pcapng, with an interface for each direction.
type captures struct {
	plane    *dataplane.Plane
	topology *graph.Topology
	lastID   atomic.Int64
	stops    sync.Map // ID to context.CancelFunc
}

func (cs *captures) stop(id string) bool {
	stop, running := cs.stops.Load(id)
	if cancel, isFunc := stop.(context.CancelFunc); isFunc {
		cancel()
	}
	return running
}

// serve returns an error only if it has sent nothing.
func (cs *captures) serve(ctx context.Context, w http.ResponseWriter, request control.Capture) error {
	directions, err := cs.topology.Between(request.A, request.B)
	if err != nil {
		return err
	}
	if request.SnapLen < 0 || request.Count < 0 || request.For < 0 {
		return input.Errorf("the length, count and time of a capture cannot be negative")
	}
	directions = bothWaysUnless(false, directions)
	request.SnapLen = min(cmp.Or(request.SnapLen, wholeFrame), wholeFrame)
	tap := cs.plane.Tap(directions, request.SnapLen)
	defer tap.Close()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if request.For > 0 {
		defer time.AfterFunc(request.For, cancel).Stop()
	}
	id := strconv.FormatInt(cs.lastID.Add(1), 10)
	cs.stops.Store(id, cancel)
	defer cs.stops.Delete(id)
	w.Header().Set("Location", id)
	w.Header().Set("Trailer", control.MissedTrailer)
	if file, err := newCaptureFile(flushingWriter{w}, cs.topology, directions, request); err == nil {
		w.Header().Set(control.MissedTrailer, strconv.FormatUint(file.follow(ctx, tap), 10))
	}
	return nil
}

type flushingWriter struct{ http.ResponseWriter }

func (w flushingWriter) Write(data []byte) (int, error) {
	written, err := w.ResponseWriter.Write(data)
	return written, errors.Join(err, http.NewResponseController(w.ResponseWriter).Flush())
}

type captureFile struct {
	writer      *pcapgo.NgWriter
	interfaceOf map[graph.Direction]int
	left        int // frames; below zero is no limit
}

func newCaptureFile(w io.Writer, t *graph.Topology, directions []graph.Direction, request control.Capture) (*captureFile, error) {
	f := &captureFile{interfaceOf: map[graph.Direction]int{}, left: cmp.Or(request.Count, -1)}
	for i, d := range directions {
		from, to := t.Ends(d)
		description := pcapgo.NgInterface{
			Name:     fmt.Sprintf("%s>%s", from, graph.WithParallel(to, t.Links[d.Link].Parallel)),
			LinkType: layers.LinkTypeEthernet, SnapLength: uint32(request.SnapLen), TimestampResolution: 9,
		}
		var err error
		f.interfaceOf[d] = i
		if i == 0 {
			f.writer, err = pcapgo.NewNgWriterInterface(w, description, pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "volur"}})
		} else {
			_, err = f.writer.AddInterface(description)
		}
		if err != nil {
			return nil, err
		}
	}
	return f, f.writer.Flush()
}

// follow writes frames until ctx ends, there are enough, or the reader goes. It returns the frames missed.
func (f *captureFile) follow(ctx context.Context, tap *dataplane.Tap) uint64 {
	ticker := time.NewTicker(capturePoll)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
		ended := ctx.Err() != nil
		frames, missed := tap.Read()
		if f.write(frames) != nil || ended || f.left == 0 {
			return missed
		}
	}
}

func (f *captureFile) write(frames []dataplane.Tapped) error {
	for ; len(frames) > 0 && f.left != 0; frames, f.left = frames[1:], f.left-1 {
		frame := frames[0]
		info := gopacket.CaptureInfo{Timestamp: frame.At, CaptureLength: len(frame.Data), Length: frame.Size, InterfaceIndex: f.interfaceOf[frame.Direction]}
		if err := f.writer.WritePacket(info, frame.Data); err != nil {
			return err
		}
	}
	return f.writer.Flush()
}
