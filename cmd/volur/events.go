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
		Use:   "events",
		Short: "Print changes to faults, suspects, links and daemons as JSON lines",
		Long: `Print everything that is wrong in a lab now, and then each change to its faults, suspects, links
and daemons. Each event is one line of JSON.

The lab is polled, so anything that begins and ends between two polls is missed.`,
		Example: examples("sudo volur events | jq -r .text"),
		Args:    cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			var previous watch.Snapshot
			return watch.Poll(ctx, l, interval, func(current watch.Snapshot) error {
				for _, event := range watch.Events(previous, current) {
					if err := json.NewEncoder(a.out).Encode(event); err != nil {
						return err
					}
				}
				previous = current
				return nil
			})
		}),
	}
	addIntervalFlag(cmd, &interval)
	return cmd
}
