// Volur is a data-centre network testbed whose switches route predictably.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/machine/reexec"
)

// The exit codes.
const (
	exitFailed          = 1
	exitBadInput        = 2
	exitCommandNotFound = 127 // the code that a shell gives
)

// An app holds what all commands share: their output streams and the global flags.
type app struct {
	out     io.Writer // for results
	log     io.Writer // for warnings, progress and errors
	labName string    // --lab
	asJSON  bool      // --json
}

func main() {
	os.Exit(run(reexec.UntilInterrupted(), os.Args[1:], os.Stdout, os.Stderr))
}

// run executes one command line, prints any error, and returns the exit code.
func run(ctx context.Context, args []string, out, log io.Writer) int {
	a := &app{out: out, log: log}
	root := a.rootCommand()
	root.SetArgs(args)

	// Cobra returns usage errors and a command's own errors alike. This hook tells them apart:
	// it runs after the command line is parsed, and before the command.
	usageIsValid := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		usageIsValid = err == nil
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !usageIsValid:
		fmt.Fprintf(log, "volur: %v\nUsage: %s (more with --help)\n", err, cmd.UseLine())
		return exitBadInput
	case errors.Is(err, localapi.ErrNotRunning):
		err = fmt.Errorf("the lab's %w: if it does not come back by itself, run `volur restart`", err)
	}
	fmt.Fprintln(log, "volur:", err)
	return exitCode(err)
}

func exitCode(err error) int {
	switch {
	case input.IsBad(err):
		return exitBadInput
	case errors.As(err, new(*exec.Error)):
		return exitCommandNotFound
	}
	return exitFailed
}
