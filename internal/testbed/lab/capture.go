package lab

import (
	"context"
	"io"

	"volur/internal/switchd/control"
)

// Capture writes pcapng until the capture or ctx ends, and returns how many frames it was too slow
// for. It calls open for the writer once frames are being captured.
func (l *Lab) Capture(ctx context.Context, capture control.Capture, open func() (io.Writer, error)) (missed int, err error) {
	// Cutting the stream would tear the last frame, so switchd is asked to end it.
	lasting := context.WithoutCancel(ctx)
	stream, err := l.StartCapture(lasting, capture)
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() {
		if l.StopCapture(lasting, stream.ID) != nil {
			_ = stream.Close()
		}
	})()
	w, err := open()
	if err != nil {
		return 0, err
	}
	_, err = io.Copy(w, stream)
	return stream.Missed(), err
}
