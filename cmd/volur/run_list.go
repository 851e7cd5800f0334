package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"volur/switchd/control"
	"volur/testbed/experiment"
	"volur/testbed/results"
	"volur/topo/graph"
)

// A listedRun is what --dry-run shows of a run.
type listedRun struct {
	results.Identity
	Faults   []results.Fault      `json:"faults"`
	Changes  []results.LinkChange `json:"changes,omitempty"`
	Commands []listedCommand      `json:"commands,omitempty"`
	// Recorded names the link directions that are recorded.
	Recorded []string `json:"recorded,omitempty"`
}

type listedCommand struct {
	Name  string   `json:"name"`
	When  string   `json:"when"`
	Hosts []string `json:"hosts"`
	Args  []string `json:"args"`
	// Gives names the metrics and series that come from its output.
	Gives []string `json:"gives,omitempty"`
	text  string
}

// listRuns prints the runs that an experiment would make, with their timelines.
func (a *app) listRuns(e *experiment.Experiment) error {
	var runs []listedRun
	var total time.Duration
	kindOfTime := ""
	for _, spec := range e.Runs {
		if spec.ModelTime && spec.HasAutoScale() {
			kindOfTime = " of model time"
			total += spec.Duration
		} else {
			spec = spec.InRealTime()
			total += spec.Duration + spec.Drain
		}
		run, err := listRun(spec)
		if err != nil {
			return err
		}
		runs = append(runs, run)
	}

	result := map[string]any{"name": e.Name, "runs": runs, "seconds": total.Seconds()}
	return a.report(result, func(p *printer) {
		printTimelines(p, e, runs)
		printCommands(p, runs[0], len(e.Sweep) > 0)
		if len(runs[0].Recorded) > 0 {
			p.line("Recorded links: %s", strings.Join(runs[0].Recorded, ", "))
		}
		if total >= time.Second {
			total = total.Round(time.Second)
		}
		p.line("%s is valid: %s, of up to %v%s in all", e.Name, counted(len(runs), "run"), total, kindOfTime)
	})
}

func listRun(spec experiment.RunSpec) (listedRun, error) {
	run := listedRun{Identity: spec.Identity, Faults: []results.Fault{}, Changes: spec.Changes}
	add := func(c experiment.Command, when string) {
		if c.Every > 0 {
			when += fmt.Sprint(", every ", c.Every)
		}
		if c.Until {
			when += ", until it succeeds"
		}
		run.Commands = append(run.Commands, listedCommand{
			Name: c.Label(), When: when, Hosts: c.Hosts, Args: c.Args, Gives: c.Gives(), text: c.Text(),
		})
	}
	for _, command := range spec.Before {
		add(command, "before")
	}
	for _, command := range spec.Commands {
		add(command, command.At.String())
	}
	for _, fault := range spec.Faults {
		run.Faults = append(run.Faults, fault.Fault)
		for _, lookup := range fault.Lookups {
			add(lookup.Command, experiment.Seconds(fault.At).String())
		}
	}
	for _, command := range spec.After {
		add(command, "after")
	}

	directions, err := spec.RecordedDirections()
	for _, d := range directions {
		from, to := spec.Topology.Ends(d)
		run.Recorded = append(run.Recorded, from+">"+graph.WithParallel(to, spec.Topology.Links[d.Link].Parallel))
	}
	return run, err
}

func printTimelines(p *printer, e *experiment.Experiment, runs []listedRun) {
	hasChanges := slices.ContainsFunc(runs, func(run listedRun) bool { return len(run.Changes) > 0 })
	p.row("RUN", "POINT", "SEED", either(hasChanges, "FAULTS AND CHANGES", "FAULTS"))
	for _, run := range runs {
		var events []string
		for _, f := range run.Faults {
			events = append(events, fmt.Sprintf("%gs %s", f.At, control.Describe(f.Fault)))
		}
		for _, change := range run.Changes {
			events = append(events, fmt.Sprintf("%gs %v", change.At, change))
		}
		p.row(run.ID, cmp.Or(e.Label(run.Point), "-"), run.Seed, strings.Join(events, "; "))
	}
}

// printCommands prints the commands of one run, which those of a sweep's other points may differ from.
func printCommands(p *printer, run listedRun, hasSweep bool) {
	const maxHosts = 4
	if len(run.Commands) == 0 {
		return
	}
	p.line("")
	p.row(either(hasSweep, "COMMAND OF "+run.ID, "COMMAND"), "WHEN", "HOSTS", "TEXT", "GIVES")
	for _, c := range run.Commands {
		hosts := either(len(c.Hosts) > maxHosts, counted(len(c.Hosts), "host"), strings.Join(c.Hosts, ","))
		p.row(c.Name, c.When, hosts, c.text, cmp.Or(strings.Join(c.Gives, ", "), "-"))
	}
	p.line("")
}
