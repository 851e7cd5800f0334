package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"volur/topo/forward"
	"volur/topo/predict"
)

// A pathList is the result of `volur paths`.
type pathList struct {
	Version uint64       `json:"version"`
	Paths   []listedPath `json:"paths"`
	// Truncated is true if --limit cut the list short.
	Truncated bool `json:"truncated"`
	// Unpredictable is set if the header does not decide which path a packet takes, and says why.
	Unpredictable string `json:"unpredictable,omitempty"`
}

type listedPath struct {
	// Via is the path in the form that --via takes.
	Via  string       `json:"via"`
	Hops predict.Path `json:"hops"`
	// Reach says how a host can put packets on the path. It is set only with --disjoint.
	Reach string `json:"reach,omitempty"`
}

// reachNotes has the note to print after a path that no source port reaches.
var reachNotes = map[string]string{
	predict.Tied:      "  (stitch: hashes are tied)",
	predict.Longer:    "  (stitch: it is longer)",
	predict.Unreached: "  (unreachable)",
}

func (a *app) pathsCommand() *cobra.Command {
	var query pathQuery
	var disjoint int
	limit := 4096
	cmd := &cobra.Command{
		Use:   "paths SRC DST",
		Short: "List the paths between two hosts",
		Long:  "List the paths between two hosts. Each is printed in the form that `volur steer --via` takes.",
		Example: examples(
			"sudo volur paths h1 h48",
			"volur paths h1 h16 --topo fattree:4",
		),
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			network, err := a.resolveQuery(cmd, &query, args)
			if err != nil {
				return err
			}
			return a.listPaths(network, query.header, limit, disjoint)
		},
	}
	query.addNetworkFlags(cmd)
	addIntFlag(cmd, &disjoint, 1, 64, "disjoint",
		"list the `N` shortest paths that share no link, even if no route follows them")
	addIntFlag(cmd, &limit, 1, 1<<20, "limit", "list at most `N` paths (default 4096)")
	return cmd
}

func (a *app) listPaths(network *predict.Network, header forward.Header, limit, disjoint int) error {
	paths, err := network.Paths(header.Src, header.Dst)
	if disjoint > 0 {
		paths, err = network.DisjointPaths(header.Src, header.Dst, disjoint)
	}
	if err != nil {
		return err
	}

	_, predictErr := network.Predict(header)
	list := pathList{
		Version:       network.Version(),
		Paths:         []listedPath{},
		Unpredictable: whyUnpredictable(predictErr),
	}
	for path := range paths {
		if len(list.Paths) == limit {
			list.Truncated = true
			a.warnf("there are more than %d paths: raise --limit to see more", limit)
			break
		}
		listed := listedPath{Via: path.String(), Hops: path}
		if disjoint > 0 {
			listed.Reach = predict.ReachOf(network, header, path)
		}
		list.Paths = append(list.Paths, listed)
	}

	if len(list.Paths) == 0 {
		err = fmt.Errorf("%w from %v to %v: a link is down", predict.ErrNoRoute, header.Src, header.Dst)
	}
	return errors.Join(err, a.report(list, func(p *printer) {
		for _, path := range list.Paths {
			p.line("%s%s", path.Via, reachNotes[path.Reach])
		}
		noteUnpredictable(p, list.Unpredictable)
	}))
}
