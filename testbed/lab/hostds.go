package lab

import (
	"cmp"
	"context"
	"maps"

	"volur/hostd/control"
	"volur/internal/input"
)

// Hostds is the hostd of each of a lab's machines that has one. Its methods are those of control.Client.
type Hostds struct {
	lab   *Lab
	parts []*part
}

func (h Hostds) of(name string) (*control.Client, error) {
	host, err := h.lab.Host(name)
	if err != nil {
		return nil, err
	}
	if host.External {
		return nil, input.Errorf("%s is external, so its hostd is not the lab's: ask on that machine", name)
	} else if !host.Hostd {
		return nil, input.Errorf("%s has no hostd: raise the lab without naming it in --without-hostd", name)
	}
	p, err := h.lab.partOf(host.Machine)
	if err != nil {
		return nil, err
	}
	return p.hostd, nil
}

func askHostd[T any](h Hostds, host string, ask func(*control.Client) (T, error)) (answer T, err error) {
	client, err := h.of(host)
	if err != nil {
		return answer, err
	}
	return ask(client)
}

// Status is that of the hostd that serves a host.
func (h Hostds) Status(ctx context.Context, host string) (control.Status, error) {
	return askHostd(h, host, func(c *control.Client) (control.Status, error) { return c.Status(ctx) })
}

// Flows returns a host's connections.
func (h Hostds) Flows(ctx context.Context, host string) ([]control.Flow, error) {
	return askHostd(h, host, func(c *control.Client) ([]control.Flow, error) { return c.Flows(ctx, host) })
}

// Move moves live connections.
func (h Hostds) Move(ctx context.Context, move control.Move) ([]control.Flow, error) {
	return askHostd(h, move.Src, func(c *control.Client) ([]control.Flow, error) { return c.Move(ctx, move) })
}

// Place places new ones, and returns the placements of that hostd.
func (h Hostds) Place(ctx context.Context, move control.Move) ([]control.Move, error) {
	return askHostd(h, move.Src, func(c *control.Client) ([]control.Move, error) { return c.Place(ctx, move) })
}

// Notices returns the verdicts as the first hostd has heard them.
func (h Hostds) Notices(ctx context.Context) ([]control.Notice, error) {
	notices, _, err := askOne(h.lab, h.parts, func(p *part) ([]control.Notice, error) { return p.hostd.Notices(ctx) })
	return notices, err
}

// SetReroute says whether stalls move connections.
func (h Hostds) SetReroute(ctx context.Context, on bool) error {
	if len(h.parts) == 0 {
		return input.Errorf("no host has a hostd: raise the lab without --without-hostd all")
	}
	_, _, err := askAll(h.lab, h.parts, func(p *part) (bool, error) { return on, p.hostd.SetReroute(ctx, on) })
	return err
}

// Stitch is told to the hostd of both ends, as each accounts for both directions.
func (h Hostds) Stitch(ctx context.Context, stitch control.Move) (all []control.Move, err error) {
	first, firstErr := h.of(stitch.Src)
	second, secondErr := h.of(stitch.Dst)
	if firstErr != nil || secondErr != nil && stitch.ReverseVia != nil {
		return nil, cmp.Or(firstErr, secondErr)
	}
	all, err = first.Stitch(ctx, stitch)
	if err == nil && second != nil && second != first {
		_, err = second.Stitch(ctx, stitch)
	}
	return all, err
}

// Labelling returns the labels that the hosts put on. Those of a hostd that is not there are left out.
func (h Hostds) Labelling(ctx context.Context) (control.Labelling, error) {
	each, _, err := askAll(h.lab, h.parts, func(p *part) (control.Labelling, error) { return p.hostd.Labels(ctx) })
	all := control.Labelling{}
	for _, labelling := range each {
		maps.Copy(all, labelling)
	}
	if isAway(err) {
		return all, nil
	}
	return all, err
}
