// Package watch looks at a lab again and again, for the page, top and events.
package watch

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"volur/dataplane/packet"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo/graph"
)

// Frame is a lab at one time, with rates since the frame before.
type Frame struct {
	Time time.Time `json:"time"`
	// State is as in lab.Info, and Daemons has the process of each that lives.
	State   string         `json:"state"`
	Daemons map[string]int `json:"daemons"`
	// Warning is "" while the run is faithful.
	Warning         string                `json:"warning"`
	FramesPerSecond float64               `json:"frames_per_s"`
	Drops           map[string]uint64     `json:"drops"`
	Links           []Link                `json:"links"`
	Faults          []control.FaultStatus `json:"faults"`
	Suspects        []localize.Suspect    `json:"suspects"`
}

// Link is one of the topology's, in its order. Each pair is from A to B, and back.
type Link struct {
	control.Link
	// Load is a share of its rate, Queue of its buffer, and Loss of the frames offered to it.
	BitsPerSecond [2]float64 `json:"bits_per_s"`
	Load          [2]float64 `json:"load"`
	Queue         [2]float64 `json:"queue"`
	Loss          [2]float64 `json:"loss"`
}

// Name is as `volur fault` takes it.
func (l Link) Name() string { return l.A + " " + graph.WithParallel(l.B, l.Parallel) }

// Every calls show with a frame at once and then each interval, until that fails, ctx ends or the lab is removed.
func Every(ctx context.Context, l *lab.Lab, interval time.Duration, show func(Frame) error) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	const mostFailures = 5 // one may be of a daemon that died while it answered
	for w, failures := (watcher{lab: l}), 0; ; {
		frame, err := w.look(ctx)
		if ctx.Err() != nil {
			return nil // it was told to end
		} else if gone := checkStillUp(l); gone != nil {
			return gone
		}
		if err == nil {
			failures, err = 0, show(frame)
		} else if failures++; failures < mostFailures {
			err = nil
		}
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-ticker.C:
		}
	}
}

func checkStillUp(l *lab.Lab) error {
	now, err := lab.Open(l.Name)
	if err == nil && !now.Created.Equal(l.Created) {
		return fmt.Errorf("lab %s was removed, and another has its name: run this again to watch that", l.Name)
	}
	return err
}

type watcher struct {
	lab   *lab.Lab
	stats control.Stats
	last  Frame
}

// look keeps what it last knew of a daemon that is not there.
func (w *watcher) look(ctx context.Context) (Frame, error) {
	info, err := w.lab.Info(ctx)
	if err != nil {
		return Frame{}, err
	}
	f := w.last
	f.Time = time.Now()
	f.State = info.State
	f.Daemons = maps.Clone(info.Daemons)
	for _, m := range info.Machines {
		for name, pid := range m.Daemons {
			f.Daemons[name+" on "+m.Name] = pid
		}
	}
	if finding, err := w.lab.Service.Finding(ctx); err == nil {
		f.Suspects = finding.Suspects
	}
	if faults, err := w.lab.Faults(ctx); err == nil {
		f.Faults = faults
	}
	if stats, err := w.lab.Stats(ctx, false); err == nil {
		f.measure(info.Links, w.stats, stats, w.lab.Scale)
		w.stats = stats
	} else {
		if len(f.Links) == 0 {
			f.measure(info.Links, control.Stats{}, control.Stats{}, w.lab.Scale)
		}
		f.pause(err)
	}
	w.last = f
	return f, nil
}

// pause is for while no switchd gives an account. Links keep their state, and carry nothing.
func (f *Frame) pause(why error) {
	f.Warning = why.Error()
	f.FramesPerSecond = 0
	f.Links = slices.Clone(f.Links)
	for i, link := range f.Links {
		f.Links[i] = Link{Link: link.Link}
	}
}

type direction struct {
	from, to string
	parallel int
}

func byDirection(s control.Stats) map[direction]control.LinkStats {
	links := map[direction]control.LinkStats{}
	for _, link := range s.Links {
		links[direction{link.From, link.To, link.Parallel}] = link
	}
	return links
}

func (f *Frame) measure(links []control.Link, before, now control.Stats, scale int) {
	if now.Seconds < before.Seconds || now.FramesIn < before.FramesIn { // the counters have begun anew
		before = control.Stats{}
	}
	seconds := max(1e-3, now.Seconds-before.Seconds)
	was := byDirection(before)
	is := byDirection(now)
	f.Warning, f.Drops, f.FramesPerSecond = "", now.Drops, float64(now.FramesIn-before.FramesIn)/seconds
	if !now.Faithful {
		f.Warning = control.Verdict(now)
	}
	f.Links = make([]Link, len(links))
	for i, link := range links {
		f.Links[i].Link = link
		for side, d := range []direction{{link.A, link.B, link.Parallel}, {link.B, link.A, link.Parallel}} {
			shape := link.Shape
			if side == 1 && link.Reverse != nil {
				shape = *link.Reverse
			}
			f.Links[i].measure(side, shape.Scaled(scale), was[d], is[d], seconds)
		}
	}
}

func (l *Link) measure(side int, shape graph.Shape, was, is control.LinkStats, seconds float64) {
	frames := float64(is.Frames) - float64(was.Frames)
	dropped := 0.0
	l.BitsPerSecond[side] = max(0, 8*(float64(is.Bytes)-float64(was.Bytes)+frames*packet.WireOverhead)/seconds)
	l.Queue[side] = float64(is.QueueBytes) / float64(shape.Buffer)
	if shape.Rate > 0 {
		l.Load[side] = min(1, l.BitsPerSecond[side]/float64(shape.Rate))
	}
	for reason, count := range is.Drops {
		dropped += max(0, float64(count)-float64(was.Drops[reason]))
	}
	l.Loss[side] = dropped / max(1, frames+dropped)
}
