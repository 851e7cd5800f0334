package main

import (
	"context"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/testbed/lab"
)

// rootCommand returns `volur`, with every other command below it.
func (a *app) rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "volur",
		Short: "A data-centre network testbed whose switches route predictably",
		Long: `Volur is a data-centre network testbed whose switches route predictably.

A lab is a topology that is running on this machine: its hosts, its switches and their daemons.
Bring one up, run programs on its hosts, predict and choose their paths, and inject faults.`,
		Example: examples(
			"sudo volur demo",
			"sudo volur up paper --scale 20",
			"sudo volur exec h1 -- ping -c 3 h48",
			"sudo volur down",
		),
		Version:       currentBuild().Version,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(a.out)
	root.SetErr(a.log)

	flags := root.PersistentFlags()
	flags.StringVar(&a.labName, "lab", os.Getenv(lab.NameVariable),
		"the lab's `name`, needed when several labs are up (or set "+lab.NameVariable+")")
	flags.BoolVar(&a.asJSON, "json", false, "print the result as JSON")

	addGroup(root, "Labs:",
		a.demoCommand(), a.validateCommand(), a.exportCommand(), a.machinesCommand(), a.upCommand(), a.lsCommand(),
		a.inspectCommand(), a.execCommand(), a.shellCommand(), a.logsCommand(), a.restartCommand(),
		a.downCommand())
	addGroup(root, "Paths:",
		a.predictCommand(), a.pathsCommand(), a.steerCommand(), a.flowsCommand(), a.rerouteCommand(),
		a.stitchCommand(), a.verifyCommand())
	addGroup(root, "Faults:",
		a.faultCommand(), a.localizeCommand(), a.linkCommand(), a.statsCommand(), a.captureCommand())
	addGroup(root, "Watching:",
		a.uiCommand(), a.topCommand(), a.eventsCommand(), a.metricsCommand())
	addGroup(root, "Experiments:",
		a.workloadCommand(), a.runCommand(), a.reportCommand())
	addGroup(root, "This machine:",
		a.doctorCommand(), a.imageCommand(), a.benchCommand(), a.versionCommand())
	addGroup(root, "Daemons (a lab starts its own):",
		switchdCommand(), hostdCommand(), serviceCommand(), agentCommand(), a.enrolCommand())

	a.addCompletion(root)
	return root
}

// addGroup adds commands that the help lists under one title.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// parentCommand returns a command that only holds subcommands. Run without one, it fails and lists them.
func parentCommand(name, short string, children ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use:     name + " COMMAND",
		Short:   short,
		Example: children[0].Example,
		RunE: func(_ *cobra.Command, args []string) error {
			var names []string
			for _, child := range children {
				names = append(names, child.Name())
			}
			return input.Unknown(name+" command", firstOrEmpty(args), names)
		},
	}
	parent.AddCommand(children...)
	return parent
}

// A labAction is the body of a command that works on a running lab.
type labAction func(ctx context.Context, l *lab.Lab, args []string) error

// withLab returns a RunE function that opens the lab chosen by --lab, and passes it to action.
func (a *app) withLab(action labAction) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		l, err := lab.Open(a.labName)
		if err != nil {
			return err
		}
		l.Warn = a.warn
		return action(cmd.Context(), l, args)
	}
}

// examples indents command lines for the Examples section of a command's help.
func examples(lines ...string) string {
	return "  " + strings.Join(lines, "\n  ")
}

func firstOrEmpty(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}
