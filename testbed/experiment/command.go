package experiment

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Command is a user's command, for some hosts to run.
type Command struct {
	// At is when a command of the workload starts, counted from the start of the run.
	At    time.Duration
	Hosts []string
	// Args has the program and its arguments.
	Args []string
	// Name is the name that the file gives the command, if any.
	Name string `json:",omitzero"`
	// Every, if it is set, is the period at which the command runs again until the duration ends.
	Every time.Duration `json:",omitzero"`
	// Until makes the command run again and again until it succeeds.
	Until bool `json:",omitzero"`
	// Timeout, if it is set, limits the command in real time. It covers all the tries of Until, and one turn of Every.
	Timeout time.Duration `json:",omitzero"`
	// Outside makes a container host run the machine's program, with the machine's files, in the host's network.
	Outside bool `json:",omitzero"`
	// Required makes the run fail if the command does.
	Required bool `json:",omitzero"`
	// Readings says what to read from the command's output.
	Readings []Reading `json:",omitzero"`
	// Iperf3 says that the output is iperf3's, in JSON or as text.
	Iperf3 bool `json:",omitzero"`

	// defaultName says where in the file the command is, as "command1" and "after2" do.
	defaultName string
}

// Label returns the name by which messages, logs and metrics know the command.
func (c Command) Label() string { return cmp.Or(c.Name, c.defaultName) }

// IsRead reports whether any metric or series comes from the command's output.
func (c Command) IsRead() bool { return c.Iperf3 || len(c.Readings) > 0 }

// Text returns the command on one line, and shortened if it is long.
func (c Command) Text() string {
	const maxLength = 60
	words := c.Args
	if len(words) == len(shell)+1 && slices.Equal(words[:len(shell)], shell) {
		words = words[len(shell):]
	}
	text := strings.Join(strings.Fields(strings.Join(words, " ")), " ")
	if len([]rune(text)) > maxLength {
		return fmt.Sprintf("%.*s…", maxLength-1, text)
	}
	return text
}

// allCommands returns the commands that run before, during and after the duration.
func (s Settings) allCommands() []Command { return slices.Concat(s.Before, s.Commands, s.After) }

// Gives names the metrics and series that are read from the command's output.
func (c Command) Gives() (names []string) {
	if c.Iperf3 {
		names = append(names, c.Label()+".throughput and others")
	}
	for _, r := range c.Readings {
		if r.IsSeries {
			names = append(names, r.Name+" over time")
		}
		for _, summary := range r.summaries() {
			names = append(names, r.metric(summary, c.Label()).Name)
		}
	}
	return names
}
