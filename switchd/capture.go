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
	// capturePollInterval is how often captured frames are fetched from the dataplane.
	capturePollInterval = 10 * time.Millisecond
	// maxSnapLen is long enough for any whole frame.
	maxSnapLen = 1<<16 - 1
)

// captures streams the frames on a link as pcapng, with one pcapng interface for each link direction.
type captures struct {
	plane    *dataplane.Plane
	topology *graph.Topology
	lastID   atomic.Int64
	// cancels maps the ID of each running capture to the context.CancelFunc that ends it.
	cancels sync.Map
}

// stop ends a capture, and reports whether it was running.
func (cs *captures) stop(id string) bool {
	value, isRunning := cs.cancels.Load(id)
	if cancel, ok := value.(context.CancelFunc); ok {
		cancel()
	}
	return isRunning
}

// serve streams a capture to w until the capture ends. It returns an error only if it has sent nothing.
func (cs *captures) serve(ctx context.Context, w http.ResponseWriter, request control.Capture) error {
	directions, err := cs.topology.Between(request.A, request.B)
	if err != nil {
		return err
	}
	if request.SnapLen < 0 || request.Count < 0 || request.For < 0 {
		return input.Errorf("the length, count and time of a capture cannot be negative")
	}
	directions = withReverse(directions)
	request.SnapLen = min(cmp.Or(request.SnapLen, maxSnapLen), maxSnapLen)
	capture := cs.plane.Capture(directions, request.SnapLen)
	defer capture.Close()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if request.For > 0 {
		timer := time.AfterFunc(request.For, cancel)
		defer timer.Stop()
	}
	id := strconv.FormatInt(cs.lastID.Add(1), 10)
	cs.cancels.Store(id, cancel)
	defer cs.cancels.Delete(id)

	w.Header().Set("Location", id)
	w.Header().Set("Trailer", control.MissedTrailer)
	if file, err := newCaptureFile(flushingWriter{w}, cs.topology, directions, request); err == nil {
		missed := file.copyFrom(ctx, capture)
		w.Header().Set(control.MissedTrailer, strconv.FormatUint(missed, 10))
	}
	return nil
}

// A flushingWriter sends each write to the client at once.
type flushingWriter struct{ http.ResponseWriter }

func (w flushingWriter) Write(data []byte) (int, error) {
	written, err := w.ResponseWriter.Write(data)
	return written, errors.Join(err, http.NewResponseController(w.ResponseWriter).Flush())
}

// A captureFile is a pcapng file that is being written.
type captureFile struct {
	writer *pcapgo.NgWriter
	// interfaceOf has the index of each link direction's pcapng interface.
	interfaceOf map[graph.Direction]int
	// framesLeft is how many more frames are wanted. It is negative if there is no limit.
	framesLeft int
}

// newCaptureFile writes the file's header, which describes each link direction as an interface.
func newCaptureFile(
	w io.Writer, t *graph.Topology, directions []graph.Direction, request control.Capture,
) (*captureFile, error) {
	f := &captureFile{interfaceOf: map[graph.Direction]int{}, framesLeft: cmp.Or(request.Count, -1)}
	for i, d := range directions {
		f.interfaceOf[d] = i
		from, to := endNames(t, d)
		description := pcapgo.NgInterface{
			Name:                fmt.Sprintf("%s>%s", from, to),
			LinkType:            layers.LinkTypeEthernet,
			SnapLength:          uint32(request.SnapLen),
			TimestampResolution: 9, // nanoseconds
		}

		var err error
		if i == 0 {
			options := pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "volur"}}
			f.writer, err = pcapgo.NewNgWriterInterface(w, description, options)
		} else {
			_, err = f.writer.AddInterface(description)
		}
		if err != nil {
			return nil, err
		}
	}
	return f, f.writer.Flush()
}

// copyFrom writes captured frames until ctx ends, the file has enough frames, or its reader goes away.
// It returns how many frames the capture missed.
func (f *captureFile) copyFrom(ctx context.Context, capture *dataplane.Capture) uint64 {
	ticker := time.NewTicker(capturePollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
		isLastRead := ctx.Err() != nil
		frames, missed := capture.Read()
		if f.write(frames) != nil || isLastRead || f.framesLeft == 0 {
			return missed
		}
	}
}

func (f *captureFile) write(frames []dataplane.CapturedFrame) error {
	for _, frame := range frames {
		if f.framesLeft == 0 {
			break
		}
		info := gopacket.CaptureInfo{
			Timestamp:      frame.At,
			CaptureLength:  len(frame.Data),
			Length:         frame.Size,
			InterfaceIndex: f.interfaceOf[frame.Direction],
		}
		if err := f.writer.WritePacket(info, frame.Data); err != nil {
			return err
		}
		f.framesLeft--
	}
	return f.writer.Flush()
}
