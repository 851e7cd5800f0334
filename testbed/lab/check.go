package lab

import (
	"context"
	"fmt"
	"slices"

	"volur/switchd/control"
)

// checkLinks waits until test frames have crossed the lab's cables and tunnels or have failed to, and passes each
// switchd's warnings to warn, which may be nil. It reports whether any check has passed.
func (l *Lab) checkLinks(ctx context.Context, warn func(string)) (anyPassed bool, err error) {
	statuses, answered, err := askAll(l, l.parts, func(p *part) (control.Status, error) {
		return p.switchd.CheckLinks(ctx)
	})
	hasPassed := func(check control.LinkCheck) bool { return check.State == control.CheckPassed }
	for i, status := range statuses {
		anyPassed = anyPassed || slices.ContainsFunc(status.Checks, hasPassed)
		for _, warning := range l.onMachine(answered[i], status.Warnings) {
			if warn != nil {
				warn(warning)
			}
		}
	}
	return anyPassed, err
}

// onMachine returns a part's warnings, with the name of its machine if the lab has several.
func (l *Lab) onMachine(p *part, warnings []string) (named []string) {
	if !l.IsDistributed() {
		return warnings
	}
	for _, warning := range warnings {
		named = append(named, fmt.Sprintf("machine %s: %s", p.machine, warning))
	}
	return named
}
