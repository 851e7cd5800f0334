package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/input/units"
)

// A parsedFlag is a flag that is spelled as in a topology file.
type parsedFlag[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func (f *parsedFlag[T]) String() string { return f.text }
func (f *parsedFlag[T]) Type() string   { return "value" }

func (f *parsedFlag[T]) Set(text string) (err error) {
	f.text = text
	*f.target, err = f.parse(text)
	return err
}

// addFlag adds a flag that parse reads. What *target holds is its default.
func addFlag[T any](cmd *cobra.Command, target *T, parse func(string) (T, error), name, usage string) {
	cmd.Flags().Var(&parsedFlag[T]{target: target, parse: parse}, name, usage)
}

func addIntFlag[T ~int | ~uint16 | ~uint32](cmd *cobra.Command, target *T, lowest, highest T, name, usage string) {
	addFlag(cmd, target, func(text string) (T, error) { return units.ParseInt(name, text, lowest, highest) }, name, usage)
}

func require(cmd *cobra.Command, flags ...string) {
	for _, flag := range flags {
		cobra.CheckErr(cmd.MarkFlagRequired(flag))
	}
}

func addIntervalFlag(cmd *cobra.Command, interval *time.Duration) {
	addFlag(cmd, interval, func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && d < 10*time.Millisecond {
			return 0, input.Errorf("%v is too short: give at least 10ms", d)
		}
		return d, err
	}, "interval", fmt.Sprintf("the `time` between two looks (default %v)", *interval))
}
