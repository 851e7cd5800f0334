package main

import (
	"fmt"

	"github.com/schollz/progressbar/v3"
)

// progress shows how far a task of several steps has got: as a bar on a terminal, and otherwise as
// a line for each step. Call step as each step begins, and finish at the end.
func (a *app) progress(steps int) (step func(description string), finish func()) {
	done := 0
	if !isTerminal(a.log) {
		step = func(description string) {
			done++
			fmt.Fprintf(a.log, "[%d/%d] %s\n", done, steps, description)
		}
		return step, func() {}
	}

	bar := progressbar.NewOptions(steps,
		progressbar.OptionSetWriter(a.log),
		progressbar.OptionShowCount(),
		progressbar.OptionSetWidth(20),
		progressbar.OptionClearOnFinish(),
	)
	step = func(description string) {
		bar.Describe(fmt.Sprintf("%-36s", description))
		_ = bar.Set(done)
		done++
	}
	return step, func() { _ = bar.Finish() }
}
