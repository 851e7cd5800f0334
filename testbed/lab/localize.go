package lab

import (
	"cmp"
	"context"

	"volur/service"
	"volur/service/localize"
)

// Localize returns the service's standing verdict, or for other options what they make of its counts.
// It returns the counts too if it needed them, or withCounts.
func (l *Lab) Localize(ctx context.Context, options localize.Options, withCounts bool) (service.Finding, []localize.Count, error) {
	finding, err := l.Service.Finding(ctx)
	isStanding := options == localize.Options{} || options == localize.Options{Method: localize.Default}
	if err != nil || isStanding && !withCounts {
		return finding, nil, err
	}
	counts, err := l.Service.Record(ctx, cmp.Or(options.Window, service.CountWindow))
	if !isStanding {
		finding.Verdict = localize.Localize(counts, options)
		finding.Counts = len(counts)
	}
	return finding, counts, err
}
