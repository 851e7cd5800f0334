package lab

import (
	"context"
	"errors"

	"volur/switchd/control"
	"volur/testbed/fleet"
)

// SampleLinks reads some link directions on each of the lab's machines. previous is what the last call returned, or
// nil. A machine that does not answer has the zero Samples.
func (l *Lab) SampleLinks(
	ctx context.Context, directions []int, previous []control.Samples,
) ([]control.Samples, error) {
	samples := make([]control.Samples, len(l.parts))
	errs := fleet.InParallel(l.parts, func(i int, p *part) (err error) {
		request := control.SampleRequest{Directions: directions}
		if previous != nil {
			request.Since = previous[i].At
		}
		samples[i], err = p.switchd.Sample(ctx, request)
		return err
	})
	return samples, errors.Join(errs...)
}
