package main

import (
	"bytes"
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

// Terminal escape sequences.
const (
	enterFullScreen = "\x1b[?1049h\x1b[?7l" // switch to the alternate screen, and stop wrapping lines
	leaveFullScreen = "\x1b[?7h\x1b[?1049l"
	clearScreen     = "\x1b[H\x1b[J"
)

// errCountReached stops the polling after --count updates.
var errCountReached = errors.New("all updates have been shown")

func (a *app) topCommand() *cobra.Command {
	interval := time.Second
	var count int
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch the busiest links, the faults and the suspects in a terminal",
		Example: examples(
			"sudo volur top",
			"sudo volur top --count 1 --json",
		),
		Args: cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			return a.top(ctx, l, interval, count)
		}),
	}
	addIntervalFlag(cmd, &interval)
	addIntFlag(cmd, &count, 1, 1<<30, "count", "exit after `N` updates")
	return cmd
}

// top shows the lab after each interval: count times, or until ctx ends if count is 0.
func (a *app) top(ctx context.Context, l *lab.Lab, interval time.Duration, count int) error {
	fullScreen := isTerminal(a.out) && !a.asJSON && count == 0
	if fullScreen {
		fmt.Fprint(a.out, enterFullScreen)
		defer fmt.Fprint(a.out, leaveFullScreen)
	}

	polls := 0
	err := watch.Poll(ctx, l, interval, func(snapshot watch.Snapshot) error {
		polls++
		// The first snapshot has the mean rates since the lab came up. It serves only to fill an empty screen.
		if polls == 1 && !fullScreen {
			return nil
		}
		if err := a.showSnapshot(l, snapshot, fullScreen); err != nil {
			return err
		}
		if count > 0 && polls > count {
			return errCountReached
		}
		return nil
	})
	if errors.Is(err, errCountReached) {
		return nil
	}
	return err
}

func (a *app) showSnapshot(l *lab.Lab, s watch.Snapshot, fullScreen bool) error {
	if a.asJSON {
		return json.NewEncoder(a.out).Encode(s)
	}

	const defaultHeight = 30
	const reservedLines = 5 // for the title, a warning, a blank line, the table's header and the cursor
	height := defaultHeight
	if _, rows, err := term.GetSize(int(os.Stdout.Fd())); fullScreen && err == nil {
		height = rows
		fmt.Fprint(a.out, clearScreen)
	}

	var screen bytes.Buffer
	p := newPrinter(&screen)
	p.line("Lab %s is %s at %s: %.0f frames/s", l.Name, s.State, s.Time.Format(time.TimeOnly), s.FramesPerSecond)
	if s.Warning != "" {
		p.line("%s", s.Warning)
	}
	for _, fault := range s.Faults {
		p.line("injected: %s", control.Describe(fault.Fault))
	}
	for _, suspect := range s.Suspects {
		p.line("found:    %v", suspect)
	}
	printBusiest(p, s.Links, height-len(s.Faults)-len(s.Suspects)-reservedLines)

	if err := p.flush(); err != nil {
		return err
	}
	_, err := screen.WriteTo(a.out)
	return err
}

// A linkDirection is one direction of a link: side 0 is from A to B, and side 1 is from B to A.
type linkDirection struct {
	watch.Link
	side int
}

// sortKey is highest for a direction that is down. Then come its loss, its load and its rate.
// It is all zeros for a direction that is up and idle.
func (d linkDirection) sortKey() []float64 {
	down := either(d.Up, 0.0, 1.0)
	return []float64{down, d.Loss[d.side], d.Load[d.side], d.BitsPerSecond[d.side]}
}

// printBusiest prints up to maxRows link directions, starting with those that are down or lose frames.
func printBusiest(p *printer, links []watch.Link, maxRows int) {
	var directions []linkDirection
	for _, link := range links {
		directions = append(directions, linkDirection{link, 0}, linkDirection{link, 1})
	}
	directions = slices.DeleteFunc(directions, func(d linkDirection) bool { return slices.Max(d.sortKey()) == 0 })
	slices.SortStableFunc(directions, func(a, b linkDirection) int { return slices.Compare(b.sortKey(), a.sortKey()) })

	p.line("")
	p.row("LINK", "MBIT/S", "LOAD", "", "QUEUE", "LOSS")
	for _, d := range directions[:min(len(directions), max(1, maxRows))] {
		printDirection(p, d)
	}
}

func printDirection(p *printer, d linkDirection) {
	const barWidth = 20
	bar := strings.Repeat("#", int(barWidth*d.Load[d.side]+0.5))
	if !d.Up {
		bar = "down"
	}
	ends := [2]string{d.A, d.B}
	p.row(
		ends[d.side]+" > "+graph.WithParallel(ends[1-d.side], d.Parallel),
		fmt.Sprintf("%.1f", d.BitsPerSecond[d.side]/1e6),
		fmt.Sprintf("%.0f%%", 100*d.Load[d.side]),
		fmt.Sprintf("%-*s", barWidth, bar),
		fmt.Sprintf("%.0f%%", 100*d.Queue[d.side]),
		fmt.Sprintf("%.1f%%", 100*d.Loss[d.side]),
	)
}
