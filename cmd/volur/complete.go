package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/topo/format"
	"volur/topo/graph"
)

// faultPlaceholders has the arguments of `fault add` for each kind of fault, which is its first argument.
var faultPlaceholders = map[string][]string{
	"":          {"KIND"},
	"link":      {"", "A", "B"},
	"switch":    {"", "S"},
	"route":     {"", "S", "B"},
	"host":      {"", "HOST"},
	"partition": {"", "SET", "SET"},
}

// addCompletion sets up shell completion for cmd and all the commands below it.
func (a *app) addCompletion(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		a.addCompletion(child)
	}
	if !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = a.completeArgument
	}
	for _, flag := range []string{"via", "reverse-via", "topo", "lab"} {
		if cmd.LocalFlags().Lookup(flag) == nil {
			continue
		}
		complete := func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			return a.completeFlag(cmd, flag, typed)
		}
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, complete))
	}
}

// completeTopology offers the presets that start with typed. If there are none, the shell offers files.
func completeTopology(typed string) ([]string, cobra.ShellCompDirective) {
	var presets []string
	for _, name := range graph.PresetNames {
		// Drop the placeholders of the preset's parameters, but keep a colon that must follow the name.
		name, _, _ = strings.Cut(name, "[")
		name = strings.SplitAfter(name, ":")[0]
		if typed != "" && strings.HasPrefix(name, typed) {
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
		return completeTopology(typed)
	case "lab":
		return lab.VisibleNames(), cobra.ShellCompDirectiveNoFileComp
	}

	// The other flags take a list of switches.
	names := continueList(typed, a.nodeNames(cmd).Switches)
	return names, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}

// continueList offers each name as the last item of a list that is separated by commas.
func continueList(typed string, names []string) []string {
	earlierItems := typed[:strings.LastIndexByte(typed, ',')+1]
	for i := range names {
		names[i] = earlierItems + names[i]
	}
	return names
}

// completeArgument offers the values that fit the next placeholder in the command's usage line.
func (a *app) completeArgument(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	var names []string
	switch nextPlaceholder(cmd, args) {
	case "TOPO":
		return completeTopology(typed)
	case "KIND":
		names = []string{"link", "switch", "route", "host", "partition"}
	case "SET":
		nodes := a.nodeNames(cmd)
		names = continueList(typed, slices.Concat(nodes.Hosts, nodes.Switches))
	case "HOST", "SRC", "DST":
		names = a.nodeNames(cmd).Hosts
	case "S":
		names = a.nodeNames(cmd).Switches
	case "A", "B":
		nodes := a.nodeNames(cmd)
		names = slices.Concat(nodes.Switches, nodes.Hosts)
	default:
		return nil, cobra.ShellCompDirectiveDefault
	}
	names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasPrefix(name, typed) })
	return names, cobra.ShellCompDirectiveNoFileComp
}

// nextPlaceholder returns the word of the usage line that follows args, such as "HOST", or "" if there is none.
func nextPlaceholder(cmd *cobra.Command, args []string) string {
	usage := strings.NewReplacer("[", "", "]", "", "{", "").Replace(cmd.Use)
	placeholders := strings.Fields(usage)[1:]
	if cmd.Name() == "add" {
		placeholders = faultPlaceholders[firstOrEmpty(args)]
	}
	if len(args) >= len(placeholders) {
		return ""
	}
	return placeholders[len(args)]
}

// nodeNames returns the nodes of the --topo topology, or else of the lab. It returns none if neither can be read.
func (a *app) nodeNames(cmd *cobra.Command) lab.NodeNames {
	if spec, _ := cmd.Flags().GetString("topo"); spec != "" {
		if t, err := format.Load(spec); err == nil {
			return lab.NodeNames{Hosts: t.HostNames(), Switches: t.SwitchNames()}
		}
	}
	return lab.VisibleNodes(a.labName)
}
