package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) logsCommand() *cobra.Command {
	var follow bool
	cmd := &cobra.Command{
		Use:   "logs HOST",
		Short: "Print the output of a host's command or container",
		Long: `Print what the command or container of a host has written, on standard output and standard error.
If it no longer runs, a note on standard error says why. With --json, each line is one line of JSON.`,
		Example: examples("sudo volur logs h1", "sudo volur logs h1 --follow"),
		Args:    cobra.ExactArgs(1),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			lines := &jsonLines{host: args[0], out: a.out}
			status, err := l.Logs(ctx, args[0], follow, either[io.Writer](a.asJSON, lines, a.out))
			if err == nil && status.IsOff() {
				fmt.Fprintf(a.log, "%s: %v\n", args[0], status)
			}
			return errors.Join(err, lines.flush())
		}),
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "keep printing until the command ends")
	return cmd
}

// jsonLines writes each line of a host's output as a JSON object.
type jsonLines struct {
	host string
	out  io.Writer
	// line is the line that has not ended yet.
	line []byte
}

func (j *jsonLines) Write(data []byte) (int, error) {
	for part := range bytes.Lines(data) {
		j.line = append(j.line, part...)
		if bytes.HasSuffix(part, []byte("\n")) {
			if err := j.flush(); err != nil {
				return 0, err
			}
		}
	}
	return len(data), nil
}

func (j *jsonLines) flush() error {
	if len(j.line) == 0 {
		return nil
	}
	text := string(bytes.TrimSuffix(j.line, []byte("\n")))
	j.line = j.line[:0]
	return json.NewEncoder(j.out).Encode(map[string]string{"host": j.host, "text": text})
}

// printHostCommands prints the hosts that have a command or an image, if the lab has any.
func printHostCommands(p *printer, info lab.Info) {
	if len(info.Commands) == 0 {
		return
	}
	p.row("HOST", "COMMAND", "IMAGE")
	for _, host := range slices.Sorted(maps.Keys(info.Commands)) {
		p.row(host, info.Commands[host], info.Commands[host].Image)
	}
	p.line("")
}
