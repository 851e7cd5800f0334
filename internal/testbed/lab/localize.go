package lab

import (
	"context"

	"volur/internal/service"
	"volur/internal/service/localize"
)

// Localize returns the service's standing verdict, or for other options what they make of its counts.
func (l *Lab) Localize(ctx context.Context, options localize.Options) (service.Finding, error) {
	finding, err := l.Service.Finding(ctx)
	if err != nil || options == (localize.Options{}) || options == (localize.Options{Method: localize.Default}) {
		return finding, err
	}
	window := service.CountWindow
	if options.Window > 0 {
		window = options.Window
	}
	counts, err := l.Service.Record(ctx, window)
	finding.Verdict = localize.Localize(counts, options)
	return finding, err
}
