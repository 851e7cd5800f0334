package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/topo/format"
	"volur/topo/graph"
)

// addCompletion has the shell offer what the words of each command's usage stand for.
func (a *app) addCompletion(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		a.addCompletion(child)
	}
	if !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = a.completeArgument
	}
	for _, flag := range []string{"via", "reverse-via", "topo", "lab"} {
		if cmd.LocalFlags().Lookup(flag) != nil {
			cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
				return a.completeFlag(cmd, flag, typed)
			}))
		}
	}
}

func presetsOrFiles(typed string) ([]string, cobra.ShellCompDirective) {
	var presets []string
	for _, name := range graph.PresetNames {
		name, _, _ = strings.Cut(name, "[")
		name = strings.SplitAfter(name, ":")[0]
		if strings.HasPrefix(name, typed) && typed != "" {
			presets = append(presets, name)
		}
	}
	if len(presets) == 1 && strings.HasSuffix(presets[0], ":") {
		return presets, cobra.ShellCompDirectiveNoSpace
	}
	return presets, cobra.ShellCompDirectiveDefault
}

func (a *app) completeFlag(cmd *cobra.Command, flag, typed string) ([]string, cobra.ShellCompDirective) {
	switch flag {
	case "topo":
		return presetsOrFiles(typed)
	case "lab":
		return lab.VisibleNames(), cobra.ShellCompDirectiveNoFileComp
	}
	names := a.namesFor(cmd).Switches
	for i := range names {
		names[i] = typed[:strings.LastIndexByte(typed, ',')+1] + names[i]
	}
	return names, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

func (a *app) completeArgument(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	words := strings.Fields(strings.NewReplacer("[", "", "]", "", "{", "").Replace(cmd.Use))[1:]
	if cmd.Name() == "add" { // its words depend on the first
		words = map[string][]string{"link": {"", "A", "B"}, "switch": {"", "S"}, "route": {"", "S", "B"}, "": {"KIND"}}[append(args, "")[0]]
	}
	var names []string
	switch append(words, make([]string, len(args)+1)...)[len(args)] {
	case "TOPO":
		return presetsOrFiles(typed)
	case "KIND":
		names = []string{"link", "switch", "route"}
	case "HOST", "SRC", "DST":
		names = a.namesFor(cmd).Hosts
	case "S":
		names = a.namesFor(cmd).Switches
	case "A", "B":
		nodes := a.namesFor(cmd)
		names = slices.Concat(nodes.Switches, nodes.Hosts)
	default:
		return nil, cobra.ShellCompDirectiveDefault
	}
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, typed) }), cobra.ShellCompDirectiveNoFileComp
}

// namesFor returns none if they cannot be had.
func (a *app) namesFor(cmd *cobra.Command) lab.NodeNames {
	if spec, _ := cmd.Flags().GetString("topo"); spec != "" {
		if t, err := format.Load(spec); err == nil {
			return lab.NodeNames{Hosts: t.HostNames(), Switches: t.SwitchNames()}
		}
	}
	return lab.VisibleNodes(a.labName)
}
