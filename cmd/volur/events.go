package main

import (
	"context"
	"encoding/json"
	"time"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/testbed/watch"
)

func (a *app) eventsCommand() *cobra.Command {
	interval := 200 * time.Millisecond
	cmd := &cobra.Command{
		Use:     "events",
		Short:   "Print faults, verdicts and changes of links and daemons, as JSON lines",
		Long:    "Print what is amiss in a lab now, and then each change, as JSON lines.\nWhat begins and ends between two looks is not seen.",
		Example: "  sudo volur events | jq -r .text",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			var last watch.Frame
			return watch.Every(ctx, l, interval, func(frame watch.Frame) error {
				for _, event := range watch.Events(last, frame) {
					if err := json.NewEncoder(a.out).Encode(event); err != nil {
						return err
					}
				}
				last = frame
				return nil
			})
		}),
	}
	addIntervalFlag(cmd, &interval)
	return cmd
}
