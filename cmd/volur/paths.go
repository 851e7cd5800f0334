package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"volur/topo/forward"
	"volur/topo/predict"
)

type listedPath struct {
	Via  string       `json:"via"`
	Hops predict.Path `json:"hops"`
	// Reach says how a host gets onto one of the disjoint paths.
	Reach string `json:"reach,omitempty"`
}

func (a *app) pathsCommand() *cobra.Command {
	var q pathQuery
	limit, disjoint := 4096, 0
	cmd := &cobra.Command{
		Use:     "paths SRC DST",
		Short:   "List the paths between two hosts, as steer --via takes them",
		Example: "  sudo volur paths h1 h48\n  volur paths h1 h16 --topo fattree:4",
		Args:    cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			network, err := a.resolve(cmd, &q, args)
			if err != nil {
				return err
			}
			return a.listPaths(network, q.header, limit, disjoint)
		},
	}
	q.addFlags(cmd)
	addIntFlag(cmd, &disjoint, 1, 64, "disjoint", "list the `N` shortest that share no link, whether routes lead along them or not")
	addIntFlag(cmd, &limit, 1, 1<<20, "limit", "list at most `N` (default 4096)")
	return cmd
}

func (a *app) listPaths(network *predict.Network, h forward.Header, limit, disjoint int) error {
	paths, err := network.Paths(h.Src, h.Dst)
	if disjoint > 0 {
		paths, err = network.DisjointPaths(h.Src, h.Dst, disjoint)
	}
	if err != nil {
		return err
	}
	result := struct {
		Version   uint64       `json:"version"`
		Paths     []listedPath `json:"paths"`
		Truncated bool         `json:"truncated"`
		// Unpredictable says why no header picks among the paths.
		Unpredictable string `json:"unpredictable,omitempty"`
	}{Version: network.Version(), Paths: []listedPath{}}
	_, unknown := network.Predict(h)
	result.Unpredictable = whyUnpredictable(unknown)
	for path := range paths {
		result.Truncated = len(result.Paths) == limit
		if result.Truncated {
			a.warnOf(fmt.Sprintf("there are more than %d paths: raise --limit to see more", limit))
			break
		}
		listed := listedPath{Via: path.String(), Hops: path}
		if disjoint > 0 {
			listed.Reach = predict.ReachOf(network, h, path)
		}
		result.Paths = append(result.Paths, listed)
	}
	if len(result.Paths) == 0 {
		err = fmt.Errorf("%w from %v to %v: a link is down", predict.ErrNoRoute, h.Src, h.Dst)
	}
	return errors.Join(err, a.report(result, func(p *page) {
		for _, path := range result.Paths {
			p.line("%s%s", path.Via, map[string]string{predict.Tied: "  (stitch: hashes are tied)", predict.Longer: "  (stitch: it is longer)", predict.Unreached: "  (unreachable)"}[path.Reach])
		}
		noteUnpredictable(p, result.Unpredictable)
	}))
}
