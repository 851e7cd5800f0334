package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
)

// These describe flags that several commands have.
const (
	keepAwakeHelp  = "keep the machine's idle CPUs polling, because a VM's CPUs can be slow to wake"
	lossHelp       = "make every link lose this `share` of frames: 0.01%, or a range to draw from, as in 0..0.01%"
	viaHelp        = "the `switches` that packets must cross, in order"
	reverseViaHelp = "the `switches` that replies must cross, in order"
)

// A parsedFlag is a flag with a parser of its own. It lets a flag take a value, such as 5% or 100Mbit,
// in the same form as a topology file does.
type parsedFlag[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string // the value as the user typed it
}

func (f *parsedFlag[T]) String() string { return f.text }
func (f *parsedFlag[T]) Type() string   { return "value" }

func (f *parsedFlag[T]) Set(text string) (err error) {
	f.text = text
	*f.target, err = f.parse(text)
	return err
}

// addFlag adds a flag whose value is read by parse. The current value of *target is the default.
func addFlag[T any](cmd *cobra.Command, target *T, parse func(string) (T, error), name, usage string) {
	cmd.Flags().Var(&parsedFlag[T]{target: target, parse: parse}, name, usage)
}

// addIntFlag adds a flag that takes a whole number from lowest to highest.
func addIntFlag[T ~int | ~uint16 | ~uint32](cmd *cobra.Command, target *T, lowest, highest T, name, usage string) {
	parse := func(text string) (T, error) { return units.ParseInt(name, text, lowest, highest) }
	addFlag(cmd, target, parse, name, usage)
}

// addIntervalFlag adds --interval to a command that polls a lab.
func addIntervalFlag(cmd *cobra.Command, interval *time.Duration) {
	const minInterval = 10 * time.Millisecond
	parse := func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && d < minInterval {
			return 0, input.Errorf("%v is too short: give at least %v", d, minInterval)
		}
		return d, err
	}
	addFlag(cmd, interval, parse, "interval", fmt.Sprintf("the `time` between polls (default %v)", *interval))
}

// addRouterFlags adds the flags that make switches into Linux routers, and say who sets their routes.
func addRouterFlags(cmd *cobra.Command, linux *[]string, routing *string) {
	cmd.Flags().StringSliceVar(linux, "linux", nil,
		"run the switches that match these `patterns`, such as 'agg*', as Linux routers")
	cmd.Flags().StringVar(routing, "routing", "",
		"who sets the routes of all Linux routers: `volur|external` (default: as in the topology)")
}

func requireFlag(cmd *cobra.Command, name string) {
	cobra.CheckErr(cmd.MarkFlagRequired(name))
}
