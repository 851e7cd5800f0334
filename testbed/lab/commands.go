package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"volur/internal/input"
	"volur/testbed/lab/internal/hostfiles"
	"volur/testbed/lab/internal/keeper"
	"volur/testbed/lab/internal/local"
	"volur/topo/graph"
)

// CommandStatus is the state of a host's own command or container.
type CommandStatus = hostfiles.Status

// ErrNoCommand is the cause of the error of Logs for a host that has neither a command nor an image.
var ErrNoCommand = errors.New("has neither a command nor an image")

var startKeeper = RegisterPartFunc("start-commands",
	func(ctx context.Context, l *Lab, directory string) ([]string, error) {
		if _, err := os.Stat(directory); err != nil {
			directory = "/" // Another machine need not have the operator's folder.
		}
		return keeper.Start(ctx, l.Name, directory)
	})

// startCommands starts the hosts' own commands and containers. If that fails or ctx ends, it takes the lab down.
func (p *Plan) startCommands(ctx context.Context, l *Lab) error {
	if !slices.ContainsFunc(p.plan.HostsWithRuntime(), hasCommand) {
		return nil
	}
	directory, _ := filepath.Abs(p.Directory) // If the working directory is gone, the commands run in /.
	warnings, err := startKeeper(ctx, l, directory)
	if err == nil && len(warnings) < len(l.parts) {
		err = errors.New("a machine was lost before its hosts' commands had started")
	}
	if ctx.Err() != nil {
		err = local.InterruptedError(l.Name, ctx.Err())
	}
	if err != nil {
		return errors.Join(err, Down(l.Name))
	}

	for _, warning := range slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(warnings))...))) {
		if p.Warn != nil {
			p.Warn(warning)
		}
	}
	return nil
}

func hasCommand(host graph.Host) bool { return hostfiles.Host{Runtime: host.Runtime}.HasCommand() }

// TryContainer makes an empty container on a plain host of this machine, to see whether containers can run.
// The lab must be taken down afterwards.
func (l *Lab) TryContainer(host string) error { return keeper.TryContainer(l.Name, host) }

type outputRequest struct {
	Host   string
	Offset int64
}

type outputAnswer struct {
	hostfiles.Chunk
	// Status is nil unless the machine has the host, and the host has a command.
	Status *CommandStatus
}

var readOutput = RegisterPartFunc("output", func(_ context.Context, l *Lab, r outputRequest) (outputAnswer, error) {
	h, err := hostfiles.Load(l.Name, r.Host)
	if err != nil || !h.HasCommand() {
		return outputAnswer{}, err
	}
	// The status comes first, so that the output of a command that has ended is whole.
	status := h.Status()
	chunk, err := h.ReadOutput(r.Offset)
	return outputAnswer{Chunk: chunk, Status: &status}, err
})

// Logs writes the output of a host's own command or container to w, and returns the command's state.
// With follow it goes on until the command has ended, the lab is down, or ctx ends.
func (l *Lab) Logs(ctx context.Context, host string, follow bool, w io.Writer) (status CommandStatus, err error) {
	const pollInterval = 100 * time.Millisecond
	h, err := l.Host(host)
	if err != nil {
		return status, err
	}
	request := outputRequest{Host: host}
	end := int64(-1)
	for ctx.Err() == nil {
		answers, err := readOutput(ctx, l, request)
		answer, wasReached := answers[h.Machine]
		isFirst := end < 0
		switch {
		case answer.Status == nil && !isFirst && (wasReached || ctx.Err() != nil):
			return status, nil //nolint:nilerr // The lab is down or the reader has had enough, and so the output ends.
		case err != nil:
			return status, err
		case !wasReached:
			return status, fmt.Errorf("machine %s, which runs %s, cannot be reached", h.Machine, host)
		case answer.Status == nil:
			return status, input.Errorf("%s %w, so it has no output to show: name another host", host, ErrNoCommand)
		}
		if _, err := w.Write(answer.Data); err != nil {
			return status, err
		}

		status = *answer.Status
		request.Offset = answer.Next
		if follow || isFirst {
			end = answer.End
		}
		if answer.Next < end {
			continue
		}
		if !follow || status.State == hostfiles.Ended {
			break
		}
		time.Sleep(pollInterval)
	}
	return status, nil
}
