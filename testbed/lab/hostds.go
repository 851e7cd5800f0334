package lab

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"volur/hostd/control"
	"volur/internal/input"
	"volur/internal/localapi"
	"volur/testbed/fleet"
)

// bufferLimitsTimeout keeps a hostd that hangs from holding up a report to which it only adds advice.
const bufferLimitsTimeout = 3 * time.Second

// Hostds talks to a lab's hostd daemons, of which each machine has at most one.
// Its methods are like those of control.Client, and send each request to the daemons that it concerns.
type Hostds struct {
	lab *Lab
	// parts are the parts that have a hostd.
	parts []*part
}

func newHostds(l *Lab) Hostds {
	h := Hostds{lab: l}
	for _, p := range l.parts {
		if p.hostd != nil {
			h.parts = append(h.parts, p)
		}
	}
	return h
}

// clientFor returns the client of the hostd that serves a host, or a further interface of one.
func (h Hostds) clientFor(name string) (*control.Client, error) {
	host, err := h.lab.Interface(name)
	switch {
	case err != nil:
		return nil, err
	case host.External:
		return nil, input.Errorf("%s is external, so its hostd is not the lab's: ask on that machine", name)
	case !host.Hostd:
		return nil, input.Errorf("%s has no hostd: bring the lab up without naming it in --without-hostd", name)
	}
	p, err := h.lab.partOn(host.Machine)
	if err != nil {
		return nil, err
	}
	return p.hostd, nil
}

// askAnyHostd asks the first hostd that is available, from the serving machine on. It is for what every hostd knows.
func askAnyHostd[T any](ctx context.Context, h Hostds, ask func(*control.Client) (T, error)) (answer T, err error) {
	if len(h.parts) == 0 {
		return answer, fmt.Errorf("hostd %w", localapi.ErrNotRunning)
	}
	return askFirst(h.lab, h.lab.servingFirst(ctx, h.parts), func(p *part) (T, error) { return ask(p.hostd) })
}

// Status returns the status of the hostd that serves a host.
func (h Hostds) Status(ctx context.Context, host string) (control.Status, error) {
	client, err := h.clientFor(host)
	if err != nil {
		return control.Status{}, err
	}
	return client.Status(ctx)
}

// Flows returns the connections of a host on all its links, or those of one further interface.
func (h Hostds) Flows(ctx context.Context, host string) ([]control.Flow, error) {
	client, err := h.clientFor(host)
	if err != nil {
		return nil, err
	}
	return client.Flows(ctx, host)
}

// Move moves open connections, and returns them as they are afterwards.
func (h Hostds) Move(ctx context.Context, move control.Move) ([]control.Flow, error) {
	client, err := h.clientFor(move.Src)
	if err != nil {
		return nil, err
	}
	return client.Move(ctx, move)
}

// Place sets a placement for new connections, and returns all placements of the source host's hostd.
func (h Hostds) Place(ctx context.Context, placement control.Move) ([]control.Move, error) {
	client, err := h.clientFor(placement.Src)
	if err != nil {
		return nil, err
	}
	return client.Place(ctx, placement)
}

// Verdicts returns the verdicts that the first available hostd has received.
func (h Hostds) Verdicts(ctx context.Context) ([]control.ReceivedVerdict, error) {
	return askAnyHostd(ctx, h, func(client *control.Client) ([]control.ReceivedVerdict, error) {
		return client.Verdicts(ctx)
	})
}

// BufferLimits returns the connections that a socket's buffer has limited within the last maxAge of real time.
// control.DescribeBufferLimits puts them in words. A hostd that does not answer, or is too old to know, adds none.
func (h Hostds) BufferLimits(ctx context.Context, maxAge time.Duration) []control.BufferLimit {
	ctx, cancel := context.WithTimeout(ctx, bufferLimitsTimeout)
	defer cancel()

	answers := make([][]control.BufferLimit, len(h.parts))
	_ = fleet.InParallel(h.parts, func(i int, p *part) (err error) {
		answers[i], err = p.hostd.BufferLimits(ctx)
		return err
	})

	recent := []control.BufferLimit{}
	for _, limit := range slices.Concat(answers...) {
		if limit.AgeSeconds < maxAge.Seconds() {
			recent = append(recent, limit)
		}
	}
	return recent
}

// SetReroute tells every hostd whether to move connections that stall.
func (h Hostds) SetReroute(ctx context.Context, on bool) error {
	if len(h.parts) == 0 {
		return input.Errorf("no host has a hostd: bring the lab up without --without-hostd all")
	}
	_, _, err := askAll(h.lab, h.parts, func(p *part) (struct{}, error) {
		return struct{}{}, p.hostd.SetReroute(ctx, on)
	})
	return err
}

// Stitch sets a stitch, and returns all stitches of the source host's hostd.
// It tells the hostd at each end, because each accounts for both directions.
func (h Hostds) Stitch(ctx context.Context, stitch control.Move) ([]control.Move, error) {
	source, err := h.clientFor(stitch.Src)
	if err != nil {
		return nil, err
	}
	// The destination needs a hostd only if the reverse direction is stitched too.
	destination, err := h.clientFor(stitch.Dst)
	if err != nil && stitch.ReverseVia != nil {
		return nil, err
	}

	stitches, err := source.Stitch(ctx, stitch)
	if err == nil && destination != nil && destination != source {
		_, err = destination.Stitch(ctx, stitch)
	}
	return stitches, err
}

// Labelling returns the labels that the hosts put on their packets. It leaves out any hostd that is unavailable.
func (h Hostds) Labelling(ctx context.Context) (control.Labelling, error) {
	labellings, _, err := askAll(h.lab, h.parts, func(p *part) (control.Labelling, error) {
		return p.hostd.Labels(ctx)
	})
	merged := control.Labelling{}
	for _, labelling := range labellings {
		maps.Copy(merged, labelling)
	}
	if isUnavailable(err) {
		return merged, nil
	}
	return merged, err
}
