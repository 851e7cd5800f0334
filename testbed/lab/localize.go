package lab

import (
	"cmp"
	"context"

	"volur/service"
	"volur/service/localize"
)

// Localize returns the localiser's finding. With default options, that is the service's current one. With any other
// options, Localize fetches the service's counts and runs the localiser on them itself.
//
// It also returns the counts if it had to fetch them, or if withCounts is set.
func (l *Lab) Localize(
	ctx context.Context, options localize.Options, withCounts bool,
) (service.Finding, []localize.Count, error) {
	isDefault := options == localize.Options{} || options == localize.Options{Method: localize.Default}
	finding, err := l.Service.Finding(ctx)
	if err != nil || isDefault && !withCounts {
		return finding, nil, err
	}

	counts, err := l.Service.Record(ctx, cmp.Or(options.Window, service.CountWindow))
	if err != nil || isDefault {
		return finding, counts, err
	}

	// With the topology, the verdict can tell which links no count has crossed.
	t, err := l.record.LoadTopology()
	if err != nil {
		return finding, nil, err
	}
	finding.Verdict = localize.EvidenceFor(t).Localize(counts, options)
	finding.Counts = len(counts)
	return finding, counts, nil
}
