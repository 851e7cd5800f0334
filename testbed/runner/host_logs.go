package runner

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"volur/testbed/results"
	"volur/topo/graph"
)

// hostLogsFolder is the folder, within a run's, for the output of the hosts' own commands.
const hostLogsFolder = "hosts"

func hasOwnCommand(host graph.Host) bool {
	return host.Runtime.Image != "" || len(host.Runtime.Command.Argv()) > 0
}

// keepHostLogs copies the output of the hosts' own commands, which would go with the lab, and records those that have
// failed. A run that has failed needs the logs most, so ctx's end does not stop it.
func (r *activeRun) keepHostLogs(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	for _, host := range r.Topology.WholeHosts() {
		if !hasOwnCommand(host) {
			continue
		}
		if err := r.keepHostLog(ctx, host.Name); err != nil {
			return fmt.Errorf("keep the log of %s: %w", host.Name, err)
		}
	}
	return nil
}

func (r *activeRun) keepHostLog(ctx context.Context, host string) error {
	if err := os.MkdirAll(filepath.Join(r.folder, hostLogsFolder), 0o755); err != nil {
		return err
	}
	log := filepath.Join(hostLogsFolder, url.PathEscape(host)+".log")
	return results.WriteFile(filepath.Join(r.folder, log), func(w io.Writer) error {
		const follow = false
		status, err := r.lab.Logs(ctx, host, follow, w)
		if status.ExitStatus != 0 {
			const name = "the host's own command"
			r.addFailure(results.Failure{Name: name, Host: host, Problem: status.String(), Log: log})
		}
		return err
	})
}
