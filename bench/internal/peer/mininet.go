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

// TimeMininet returns the seconds that Mininet takes to bring a topology up, and to take it down.
// Mininet runs in namespaces of its own, so it leaves nothing behind however it ends.
func TimeMininet(ctx context.Context, t *graph.Topology) (up, down float64, err error) {
	links := make([]control.Link, len(t.Links))
	for i := range links {
		links[i] = control.DescribeLink(t, i, t.Links[i].Shapes, true)
	}
	spec, err := json.Marshal(map[string]any{"switches": t.SwitchNames(), "hosts": t.HostNames(), "links": links})
	if err != nil {
		return 0, 0, err
	}

	var log bytes.Buffer
	cmd := exec.CommandContext(ctx, "unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc",
		python, "-I", "-c", mininetScript)
	cmd.Stdin = bytes.NewReader(spec)
	cmd.Stderr = &log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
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
