package peer

import (
	"bytes"
	"context"
	_ "embed" // for the script
	"encoding/json"
	"fmt"
	"os/exec"
	"syscall"

	"volur/switchd/control"
	"volur/topo/graph"
)

//go:embed mininet.py
var mininetScript string

// python is the distribution's interpreter, since only that one finds the distribution's Mininet package.
const python = "/usr/bin/python3"

// RequireMininet returns an error unless Mininet is installed.
func RequireMininet() error {
	return RequireTools(python, "mnexec", "brctl", "tc", "ifconfig", "unshare")
}

// mininetCommand runs a script in namespaces of its own, so that Mininet leaves nothing behind however it ends.
func mininetCommand(ctx context.Context, script string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc",
		python, "-I", "-c", script)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return cmd
}

// mininetSpec describes a topology for a script to read as JSON.
func mininetSpec(t *graph.Topology) map[string]any {
	links := make([]control.Link, len(t.Links))
	for i := range links {
		links[i] = control.DescribeLink(t, i, t.Links[i].Shapes, true)
	}
	return map[string]any{"switches": t.SwitchNames(), "hosts": t.HostNames(), "links": links}
}

// TimeMininet returns the seconds that Mininet takes to bring a topology up, and to take it down.
func TimeMininet(ctx context.Context, t *graph.Topology) (up, down float64, err error) {
	spec, err := json.Marshal(mininetSpec(t))
	if err != nil {
		return 0, 0, err
	}

	var log bytes.Buffer
	cmd := mininetCommand(ctx, mininetScript)
	cmd.Stdin = bytes.NewReader(spec)
	cmd.Stderr = &log
	output, err := cmd.Output()

	var times struct{ Up, Down float64 }
	if err == nil {
		err = json.Unmarshal(output, &times)
	}
	if err != nil {
		return 0, 0, fmt.Errorf("run Mininet: %w: %s", err, log.Bytes())
	}
	return times.Up, times.Down, nil
}
