package main

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	hostdcontrol "volur/hostd/control"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo/graph"
)

// A statsReport is what `volur stats` prints.
type statsReport struct {
	control.Stats
	// BufferLimits has the connections that a socket's buffer has limited in the time that the counters cover.
	BufferLimits []hostdcontrol.BufferLimit `json:"buffer_limits"`
}

func (a *app) statsCommand() *cobra.Command {
	var reset, perLink bool
	cmd := &cobra.Command{
		Use:   "stats",
		Short: "Count frames and drops, and say whether the machine kept up",
		Long: `Account for every frame that entered the switches: it has left, is in flight, or was dropped for a
named reason.

Also say whether the run was faithful: shaped by the link model, not by the machine's lack of speed.
If a socket's buffer, and not a link, limited a TCP connection, say that too.`,
		Example: examples(
			"sudo volur stats --links",
			"sudo volur stats --reset",
		),
		Args: cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			stats, err := l.Stats(ctx, reset)
			if err != nil {
				return err
			}
			covered := time.Duration(stats.Seconds * float64(time.Second))
			report := statsReport{Stats: stats, BufferLimits: l.Hostd.BufferLimits(ctx, covered)}
			return a.report(report, func(p *printer) {
				printStats(p, report)
				if perLink {
					printLinkStats(p, stats.Links)
				}
			})
		}),
	}
	cmd.Flags().BoolVar(&reset, "reset", false, "reset the counters after printing them")
	cmd.Flags().BoolVar(&perLink, "links", false, "also show each link direction that has seen frames")
	return cmd
}

func printStats(p *printer, s statsReport) {
	p.line("%s\n", control.DescribeFaithfulness(s.Stats))
	for _, warning := range s.Warnings {
		p.line("Warning: %s.\n", warning)
	}
	for _, sentence := range hostdcontrol.DescribeBufferLimits(s.BufferLimits) {
		p.line("%s\n", sentence)
	}
	p.row("frames in", s.FramesIn)
	p.row("frames out", s.FramesOut)
	p.row("in flight", s.InFlight)
	for _, reason := range slices.Sorted(maps.Keys(s.Drops)) {
		if s.Drops[reason] > 0 {
			p.row("dropped: "+reason, s.Drops[reason])
		}
	}
	p.line("")

	duration := func(ns int64) time.Duration { return time.Duration(ns).Round(time.Microsecond) }
	p.row("lateness", fmt.Sprintf("median under %v, 99%% under %v, all under %v",
		duration(s.Lateness.P50NS), duration(s.Lateness.P99NS), duration(s.Lateness.MaxNS)))
	p.row("workers", fmt.Sprintf("busy for %.1f%% of %.1f s", 100*s.Busy, s.Seconds))
	p.row("buffers", fmt.Sprintf("%d free, %d in receive rings, %d held, %d leaked",
		s.Buffers.Free, s.Buffers.InRings, s.Buffers.Held, s.Buffers.Leaked))
}

func printLinkStats(p *printer, links []control.LinkStats) {
	p.line("")
	p.row("LINK", "FRAMES", "BYTES", "MARKED", "LONGEST QUEUE", "DROPS")
	for _, link := range links {
		var drops []string
		for _, reason := range slices.Sorted(maps.Keys(link.Drops)) {
			drops = append(drops, fmt.Sprint(reason, "=", link.Drops[reason]))
		}
		name := link.From + " > " + graph.WithParallel(link.To, link.Parallel)
		p.row(name, link.Frames, link.Bytes, link.ECNMarked, link.LongestQueueBytes, strings.Join(drops, " "))
	}
}
