package link

import (
	"math"

	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/internal/random"
)

// lossSeed seeds the streams of all standing losses. It is far from the faults' default seeds, which are their IDs.
const lossSeed = 1 << 63

// A standingLoss loses each frame of a direction independently. Every link of a fabric may have one, so it draws
// the gap to the next loss, and a batch with no loss costs one subtraction.
type standingLoss struct {
	probability float64
	// gap is the number of frames that pass before the next is lost.
	gap int
	// random is apart from the model's stream, so that jitter and RED do not change which frames are lost.
	random random.Source
}

func (l *standingLoss) set(probability float64) {
	if probability == l.probability {
		return
	}
	l.probability = probability
	if probability > 0 {
		l.drawGap()
	}
}

// drawGap draws from the geometric distribution, by inverting its distribution function.
func (l *standingLoss) drawGap() {
	gap := math.Log1p(-l.random.Uniform()) / math.Log1p(-l.probability)
	l.gap = int(min(gap, math.MaxInt/2))
}

// applyLoss drops the frames that the standing loss hits, and returns the others.
func (d *Direction) applyLoss(batch []buffer.Frame) []buffer.Frame {
	loss := &d.model.loss
	if loss.gap >= len(batch) {
		loss.gap -= len(batch)
		return batch
	}

	kept := batch[:0]
	for _, f := range batch {
		if loss.gap > 0 {
			loss.gap--
			kept = append(kept, f)
		} else {
			d.Drop(f, drop.LinkLoss)
			loss.drawGap()
		}
	}
	return kept
}
