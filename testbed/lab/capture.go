package lab

import (
	"context"
	"io"
	"strings"

	"volur/switchd/control"
)

// Capture writes pcapng until the capture or ctx ends, and returns how many frames it was too slow
// for. It calls open for the writer once frames are being captured.
func (l *Lab) Capture(ctx context.Context, capture control.Capture, open func() (io.Writer, error)) (missed int, err error) {
	// Cutting the stream would tear the last frame, so switchd is asked to end it.
	p, err := l.partOf(l.machineToCapture(capture))
	if err != nil {
		return 0, err
	}
	lasting := context.WithoutCancel(ctx)
	stream, err := p.switchd.StartCapture(lasting, capture)
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	defer context.AfterFunc(ctx, func() {
		if p.switchd.StopCapture(lasting, stream.ID) != nil {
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

// machineToCapture returns that of a switch at one end. It sees both directions, and by one clock.
func (l *Lab) machineToCapture(capture control.Capture) string {
	b, _, _ := strings.Cut(capture.B, "#")
	for _, name := range []string{capture.A, b} {
		for _, sw := range l.Switches {
			if sw.Name == name && !sw.External {
				return sw.Machine
			}
		}
	}
	return l.parts[0].name // which says what is wrong with the names
}
