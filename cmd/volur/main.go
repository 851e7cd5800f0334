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
	"volur/testbed/lab"
)

const (
	exitFailed, exitBadInput = 1, 2
	exitNoSuchCommand        = 127 // as a shell has it
)

// app is what every command shares.
type app struct {
	out, log io.Writer
	labName  string
	asJSON   bool
}

func main() {
	os.Exit(run(reexec.UntilInterrupted(), os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, out, log io.Writer) int {
	root := (&app{out: out, log: log}).rootCommand()
	accepted := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		accepted = err == nil
		return err
	}
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !accepted:
		fmt.Fprintf(log, "volur: %v\nUsage: %s (more with --help)\n", err, cmd.UseLine())
		return exitBadInput
	case errors.Is(err, localapi.ErrNotRunning):
		err = fmt.Errorf("the lab's %w: if it does not come back by itself, run `volur restart`", err)
	}
	fmt.Fprintln(log, "volur:", err)
	switch {
	case input.IsBad(err):
		return exitBadInput
	case errors.As(err, new(*exec.Error)):
		return exitNoSuchCommand
	}
	return exitFailed
}

func (a *app) rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:           "volur",
		Short:         "A data-centre network testbed whose switches route predictably",
		Example:       "  sudo volur demo",
		Version:       buildInfo().Version,
		SilenceErrors: true, SilenceUsage: true,
	}
	root.SetOut(a.out)
	root.SetErr(a.log)
	root.PersistentFlags().StringVar(&a.labName, "lab", os.Getenv(lab.NameVariable), "the lab's `name`, needed when several are up (or set "+lab.NameVariable+")")
	root.PersistentFlags().BoolVar(&a.asJSON, "json", false, "report as JSON")
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Labs:", []*cobra.Command{a.demoCommand(), a.validateCommand(), a.exportCommand(), a.machinesCommand(), a.upCommand(), a.lsCommand(), a.inspectCommand(), a.execCommand(), a.shellCommand(), a.restartCommand(), a.downCommand()}},
		{"Paths:", []*cobra.Command{a.predictCommand(), a.pathsCommand(), a.steerCommand(), a.flowsCommand(), a.rerouteCommand(), a.stitchCommand(), a.verifyCommand()}},
		{"Faults:", []*cobra.Command{a.faultCommand(), a.localizeCommand(), a.linkCommand(), a.statsCommand(), a.captureCommand()}},
		{"Watching:", []*cobra.Command{a.uiCommand(), a.topCommand(), a.eventsCommand(), a.metricsCommand()}},
		{"Experiments:", []*cobra.Command{a.workloadCommand(), a.runCommand(), a.reportCommand()}},
		{"This machine:", []*cobra.Command{a.doctorCommand(), a.benchCommand(), a.versionCommand()}},
		{"Daemons, which up starts for a lab:", []*cobra.Command{switchdCommand(), hostdCommand(), serviceCommand(), agentCommand(), a.enrolCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	a.addCompletion(root)
	return root
}

// onLab makes the body of a command that works on a lab that is up.
func (a *app) onLab(do func(ctx context.Context, l *lab.Lab, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		l, err := lab.Open(a.labName)
		if err != nil {
			return err
		}
		l.Warn = a.warnOf
		return do(cmd.Context(), l, args)
	}
}

// parentOf returns a command that only groups others, and refuses to run without one of them.
func parentOf(name, short string, children ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{Use: name + " COMMAND", Short: short, Example: children[0].Example}
	parent.AddCommand(children...)
	parent.RunE = func(_ *cobra.Command, args []string) error {
		var names []string
		for _, child := range children {
			names = append(names, child.Name())
		}
		return input.Unknown(name+" command", append(args, "")[0], names)
	}
	return parent
}
