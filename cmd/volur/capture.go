package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/lab"
)

func (a *app) captureCommand() *cobra.Command {
	var capture control.Capture
	var path string
	cmd := &cobra.Command{
		Use:   "capture A B -w FILE|-",
		Short: "Capture a link as pcapng, until interrupted",
		Long: "Capture both directions of a link as pcapng, until interrupted. Frames are seen as they arrive,\n" +
			"after the queue and any fault, and bear the time that the link model gave them.",
		Example: "  sudo volur capture tor1 agg1 -w link.pcapng --for 10s\n  sudo volur capture tor1 agg1 -w - | wireshark -k -i -",
		Args:    cobra.ExactArgs(2),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			capture.A, capture.B = args[0], args[1]
			return a.capture(ctx, l, capture, path)
		}),
	}
	cmd.Flags().StringVarP(&path, "write", "w", "", "the `file` to write, or - for standard output")
	cmd.Flags().IntVarP(&capture.Count, "count", "c", 0, "stop after `N` frames")
	cmd.Flags().IntVarP(&capture.SnapLen, "snaplen", "s", 0, "keep the first `N` bytes of each")
	addFlag(cmd, &capture.For, units.ParseDuration, "for", "stop after this `time`")
	require(cmd, "write")
	return cmd
}

func (a *app) capture(ctx context.Context, l *lab.Lab, capture control.Capture, path string) error {
	if path == "-" && isTerminal(a.out) {
		return input.Errorf("pcapng is not for a terminal: pipe it into `tcpdump -nr -` or `wireshark -k -i -`")
	}
	var file *os.File
	missed, err := l.Capture(ctx, capture, func() (w io.Writer, err error) {
		w = a.out
		if path != "-" {
			file, err = os.Create(path)
			if err != nil {
				return nil, input.Errorf("cannot write the capture: %w", err)
			}
			w = file
		}
		fmt.Fprintf(a.log, "Capturing between %s and %s.\n", capture.A, capture.B)
		return w, nil
	})
	if missed > 0 {
		a.warnOf(fmt.Sprintf("%d frames came too fast and are not in the capture: keep less of each with --snaplen", missed))
	}
	if file != nil {
		err = errors.Join(err, file.Close())
	}
	return err
}
