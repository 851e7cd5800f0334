package graph

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"volur/internal/input/units"
)

// DrawLoss draws the direction's standing loss from a range. The result depends only on the range and the direction,
// so all machines of a lab agree on it. It must not change, because a run's digest covers it.
func (d Direction) DrawLoss(losses units.Range[float64]) float64 {
	if losses.Low == losses.High {
		return losses.Low
	}
	// The first generator scrambles the index, since streams whose seeds are close begin alike.
	seeds := rand.NewPCG(uint64(d.Index()), 0)
	random := rand.New(rand.NewPCG(seeds.Uint64(), seeds.Uint64()))
	return min(max(units.DrawRounded(losses, random), losses.Low), losses.High)
}

// WithLoss returns a copy of t in which every link direction has a standing loss. The text is a probability, or a
// range to draw each direction's from. If it is empty, t is returned.
func (t *Topology) WithLoss(text string) (*Topology, error) {
	if text == "" {
		return t, nil
	}
	losses, err := units.ParseProbabilityRange(text)
	if err != nil {
		return nil, fmt.Errorf("loss: %w", err)
	}
	changed := *t
	changed.Links = slices.Clone(t.Links)
	for i := range 2 * len(changed.Links) {
		d := DirectionAt(i)
		changed.Links[d.Link].Shapes[d.Side].Loss = d.DrawLoss(losses)
	}
	return &changed, nil
}
