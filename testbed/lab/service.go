package lab

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"volur/internal/localapi"
	"volur/service"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/naming"
)

// servingMaxAge is how long a handle remembers which machine's service is in use.
const servingMaxAge = 2 * time.Second

// A servingCache remembers the answer of servingPart.
type servingCache struct {
	mutex   sync.Mutex
	part    *part
	foundAt time.Time
}

// hasStandbys reports whether the handle reaches several services.
func (l *Lab) hasStandbys() bool {
	return l.IsDistributed() && slices.ContainsFunc(l.Machines, func(m Machine) bool { return m.Standby })
}

// serviceClient returns a client for the service, wherever that is at the time of each call.
func (l *Lab) serviceClient() service.Client {
	if !l.hasStandbys() {
		return service.Client{Client: l.parts[0].client(naming.Service)}
	}
	dial := func(ctx context.Context) (net.Conn, error) {
		return l.servingPart(ctx).remote.DialDaemon(ctx, naming.Service)
	}
	return service.Client{Client: localapi.NewClientWithDialer(naming.Service, dial)}
}

// servingPart returns the part whose service is in use, or the first part if no service answers.
func (l *Lab) servingPart(ctx context.Context) *part {
	if !l.hasStandbys() {
		return l.parts[0]
	}
	l.serving.mutex.Lock()
	defer l.serving.mutex.Unlock()
	if time.Since(l.serving.foundAt) > servingMaxAge {
		l.serving.part = l.findServingPart(ctx)
		l.serving.foundAt = time.Now()
	}
	return l.serving.part
}

// findServingPart looks for the service that most switches report to. That need not be the first one that answers:
// SSH may well reach a machine that is cut off from the others.
func (l *Lab) findServingPart(ctx context.Context) *part {
	const noAnswer = -1
	reporting := make([]int, len(l.parts))
	ask := func(i int) error {
		status, err := service.Client{Client: l.parts[i].client(naming.Service)}.Status(ctx)
		reporting[i] = status.ReportingSwitches
		if err != nil {
			reporting[i] = noAnswer
		}
		return err
	}

	// As a rule the first machine has them all, and the others need not be logged in to.
	errs := []error{ask(0)}
	if 2*reporting[0] < len(l.Switches) {
		errs = append(errs, fleet.InParallel(l.parts[1:], func(i int, _ *part) error { return ask(i + 1) })...)
	}

	best := slices.Index(reporting, slices.Max(reporting))
	for _, err := range errs[:best] {
		l.warnOnce(err)
	}
	return l.parts[best]
}

// servingFirst reorders some parts so that those before the serving part come last. They are dead, or cut off from it.
func (l *Lab) servingFirst(ctx context.Context, parts []*part) []*part {
	passedOver := l.parts[:slices.Index(l.parts, l.servingPart(ctx))]
	first := slices.IndexFunc(parts, func(p *part) bool { return !slices.Contains(passedOver, p) })
	if first < 0 {
		return parts
	}
	return slices.Concat(parts[first:], parts[:first])
}
