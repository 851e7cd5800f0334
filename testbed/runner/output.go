package runner

import (
	"bytes"
	"time"

	"volur/testbed/reading"
)

const (
	// maxOutputBytes limits how much of one job's output is kept in memory to be read. Its log has no limit.
	maxOutputBytes = 256 << 20
	// lineOverhead is about what a line takes in memory beside its text.
	lineOverhead = 32
)

// An outputWriter keeps the lines that are written to it, each with the time at which it was complete.
type outputWriter struct {
	output  reading.Output
	partial []byte
	// room is how many more bytes may be kept. It is negative once some have been left out.
	room int
}

func newOutputWriter(room int) *outputWriter {
	return &outputWriter{output: reading.Output{Origin: time.Now()}, room: room}
}

// Write implements io.Writer.
func (w *outputWriter) Write(data []byte) (int, error) {
	now := time.Since(w.output.Origin)
	for piece := range bytes.Lines(data) {
		w.room -= len(piece)
		if w.room < 0 {
			w.partial = nil
			break
		}
		text, isComplete := bytes.CutSuffix(piece, []byte("\n"))
		w.partial = append(w.partial, text...)
		if isComplete {
			w.endLine(now)
		}
	}
	return len(data), nil
}

func (w *outputWriter) endLine(at time.Duration) {
	w.output.Lines = append(w.output.Lines, reading.Line{At: at, Text: string(w.partial)})
	w.partial = w.partial[:0]
	w.room -= lineOverhead
}

// finish returns the lines, including a last one that has no end.
func (w *outputWriter) finish() reading.Output {
	if len(w.partial) > 0 {
		w.endLine(time.Since(w.output.Origin))
	}
	return w.output
}
