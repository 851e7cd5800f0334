package lab

import (
	"context"
	"io"
	"strings"

	"volur/switchd/control"
)

// Capture writes a link's frames as pcapng until the capture or ctx ends. It returns how many frames it missed by
// being too slow. It calls open for the writer once frames are being captured.
func (l *Lab) Capture(
	ctx context.Context, capture control.Capture, open func() (io.Writer, error),
) (missed int, err error) {
	p, err := l.partOn(l.machineToCaptureOn(capture))
	if err != nil {
		return 0, err
	}

	// Cutting the stream when ctx ends would truncate the last frame, so switchd is asked to end the stream instead.
	streamCtx := context.WithoutCancel(ctx)
	stream, err := p.switchd.StartCapture(streamCtx, capture)
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	stopWatching := context.AfterFunc(ctx, func() {
		if err := p.switchd.StopCapture(streamCtx, stream.ID); err != nil {
			_ = stream.Close()
		}
	})
	defer stopWatching()

	w, err := open()
	if err != nil {
		return 0, err
	}
	_, err = io.Copy(w, stream)
	return stream.Missed(), err
}

// machineToCaptureOn returns the machine of a switch at one end of the link.
// That machine sees both directions of the link, and times them by one clock.
func (l *Lab) machineToCaptureOn(capture control.Capture) string {
	b, _, _ := strings.Cut(capture.B, "#") // A suffix such as "#2" picks one of several parallel links.
	for _, name := range []string{capture.A, b} {
		for _, sw := range l.Switches {
			if sw.Name == name && !sw.External {
				return sw.Machine
			}
		}
	}
	return l.parts[0].machine // Any switchd can say what is wrong with the names.
}
