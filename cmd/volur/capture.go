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
		Short: "Capture the frames on a link as pcapng",
		Long: `Capture both directions of the link between A and B as pcapng, until interrupted.

Frames are captured at the receiving end, after the egress queue and any fault. Each frame's
timestamp is the arrival time that the link model computed.`,
		Example: examples(
			"sudo volur capture tor1 agg1 -w link.pcapng --for 10s",
			"sudo volur capture tor1 agg1 -w - | wireshark -k -i -",
		),
		Args: cobra.ExactArgs(2),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			capture.A, capture.B = args[0], args[1]
			return a.capture(ctx, l, capture, path)
		}),
	}
	flags := cmd.Flags()
	flags.StringVarP(&path, "write", "w", "", "the `file` to write, or - for standard output")
	flags.IntVarP(&capture.Count, "count", "c", 0, "stop after `N` frames")
	flags.IntVarP(&capture.SnapLen, "snaplen", "s", 0, "keep only the first `N` bytes of each frame")
	addFlag(cmd, &capture.For, units.ParseDuration, "for", "stop after this `time`, such as 10s")
	requireFlag(cmd, "write")
	return cmd
}

func (a *app) capture(ctx context.Context, l *lab.Lab, capture control.Capture, path string) error {
	if path == "-" && isTerminal(a.out) {
		return input.Errorf("-w - would write pcapng to the terminal: " +
			"pipe it into `tcpdump -nr -` or `wireshark -k -i -`")
	}

	// The file is created only once the capture has started, so a mistyped link leaves no file behind.
	var file *os.File
	openOutput := func() (output io.Writer, err error) {
		output = a.out
		if path != "-" {
			file, err = os.Create(path)
			if err != nil {
				return nil, input.Errorf("cannot write the capture: %w", err)
			}
			output = file
		}
		fmt.Fprintf(a.log, "Capturing between %s and %s.\n", capture.A, capture.B)
		return output, nil
	}

	missed, err := l.Capture(ctx, capture, openOutput)
	if missed > 0 {
		a.warnf("%d frames came too fast and are not in the capture: keep less of each frame with --snaplen", missed)
	}
	if file != nil {
		err = errors.Join(err, file.Close())
	}
	return err
}
