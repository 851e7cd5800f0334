package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/testbed/watch"
	"volur/topo/graph"
)

const ownScreen, usualScreen, fromTheTop = "\x1b[?1049h\x1b[?7l", "\x1b[?7h\x1b[?1049l", "\x1b[H\x1b[J"

var errShownEnough = errors.New("enough has been shown")

func (a *app) topCommand() *cobra.Command {
	interval, count := time.Second, 0
	cmd := &cobra.Command{
		Use:     "top",
		Short:   "Show the busiest links, faults and suspects, live in a terminal",
		Example: "  sudo volur top\n  sudo volur top --count 1 --json",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			isLive := isTerminal(a.out) && !a.asJSON && count == 0
			shown := -1
			if isLive {
				fmt.Fprint(a.out, ownScreen)
				defer fmt.Fprint(a.out, usualScreen)
			}
			err := watch.Every(ctx, l, interval, func(frame watch.Frame) (err error) {
				shown++
				if shown > 0 || isLive { // the first has the means since the lab came up
					err = a.showTop(l, frame, isLive)
				}
				if shown == count && count > 0 {
					return cmp.Or(err, errShownEnough)
				}
				return err
			})
			if errors.Is(err, errShownEnough) {
				return nil
			}
			return err
		}),
	}
	addIntervalFlag(cmd, &interval)
	addIntFlag(cmd, &count, 1, 1<<30, "count", "end after `N` looks")
	return cmd
}

func (a *app) showTop(l *lab.Lab, f watch.Frame, isLive bool) error {
	if a.asJSON {
		return json.NewEncoder(a.out).Encode(f)
	}
	var screen bytes.Buffer
	p, height := newPage(&screen), 30
	p.line("Lab %s is %s at %s: %.0f frames/s", l.Name, f.State, f.Time.Format(time.TimeOnly), f.FramesPerSecond)
	if f.Warning != "" {
		p.line("%s", f.Warning)
	}
	for _, fault := range f.Faults {
		p.line("injected: %s", control.Describe(fault.Fault))
	}
	for _, suspect := range f.Suspects {
		p.line("found:    %v", suspect)
	}
	if _, rows, err := term.GetSize(int(os.Stdout.Fd())); isLive && err == nil {
		height = rows
		fmt.Fprint(a.out, fromTheTop)
	}
	printBusiest(p, f.Links, height-len(f.Faults)-len(f.Suspects)-5)
	err := p.writer.Flush()
	_, writeErr := screen.WriteTo(a.out)
	return cmp.Or(err, writeErr)
}

// printBusiest puts what is down or loses first.
func printBusiest(p *page, links []watch.Link, most int) {
	const barWidth = 20
	type direction struct {
		watch.Link
		side int
	}
	var all []direction
	for _, link := range links {
		all = append(all, direction{link, 0}, direction{link, 1})
	}
	rank := func(d direction) []float64 {
		return []float64{either(d.Up, 0.0, 1), d.Loss[d.side], d.Load[d.side], d.BitsPerSecond[d.side]}
	}
	all = slices.DeleteFunc(all, func(d direction) bool { return slices.Max(rank(d)) == 0 })
	slices.SortStableFunc(all, func(a, b direction) int { return slices.Compare(rank(b), rank(a)) })
	p.line("")
	p.row("LINK", "MBIT/S", "LOAD", "", "QUEUE", "LOSS")
	for _, d := range all[:min(len(all), max(1, most))] {
		ends := [2]string{d.A, d.B}
		bar := strings.Repeat("#", int(barWidth*d.Load[d.side]+0.5))
		if !d.Up {
			bar = "down"
		}
		p.row(ends[d.side]+" > "+graph.WithParallel(ends[1-d.side], d.Parallel), fmt.Sprintf("%.1f", d.BitsPerSecond[d.side]/1e6),
			fmt.Sprintf("%.0f%%", 100*d.Load[d.side]), fmt.Sprintf("%-*s", barWidth, bar), fmt.Sprintf("%.0f%%", 100*d.Queue[d.side]), fmt.Sprintf("%.1f%%", 100*d.Loss[d.side]))
	}
}
