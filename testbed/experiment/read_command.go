package experiment

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
)

const (
	commandExample = "{command: ping -c 3 h2, hosts: h1}"
	// defaultTimeout limits the commands that nothing else would end.
	defaultTimeout = time.Minute
	minPeriod      = 10 * time.Millisecond
)

// shell runs a command that is given as text.
var shell = []string{"sh", "-c"}

// validName matches the names of commands, metrics and series. They appear in files' names and in expectations.
var validName = regexp.MustCompile(`^[A-Za-z_]\w{0,63}$`)

func parseName(text string) (string, error) {
	if !validName.MatchString(text) {
		return "", input.Errorf("%q cannot be a name: use up to 64 letters, digits and _, "+
			"and do not start with a digit", text)
	}
	return text, nil
}

// readCommand reads the keys that all commands have, and the given other keys.
func (s *settingsReader) readCommand(entry yamldoc.Node, command *Command, others yamldoc.Fields) error {
	var hosts []int
	// Text is run by a shell, and a list is the program and its arguments.
	readArgs := func(n yamldoc.Node) error {
		if command.Args != nil {
			return input.Errorf(`"until" is a command that is repeated until it succeeds: leave out it or "command"`)
		}
		if n.IsScalar() {
			command.Args = slices.Clone(shell)
		}
		return yamldoc.Strings(&command.Args)(n)
	}
	fields := yamldoc.Fields{
		"command": yamldoc.Example(`"ping -c 3 h2"`, readArgs),
		"until": yamldoc.Example(`"ping -c 1 h2"`, func(n yamldoc.Node) error {
			command.Until = true
			return readArgs(n)
		}),
		"hosts":   s.hostsReader(&hosts),
		"outside": yamldoc.Bool(&command.Outside),
		"timeout": yamldoc.Example("30s", yamldoc.Into(&command.Timeout, durationParser(minPeriod, maxDuration))),
	}
	maps.Copy(fields, others)
	if err := entry.Fields(fields); err != nil {
		return err
	}

	isEmpty := len(command.Args) == 0 || slices.Equal(command.Args, shell)
	if isEmpty || len(hosts) == 0 {
		return input.Errorf("a command needs its text and the hosts to run on, such as %s", commandExample)
	}
	for _, host := range hosts {
		command.Hosts = append(command.Hosts, s.Topology.Hosts[host].Name)
	}
	return nil
}

// readListedCommand reads a command under "before", "workload" or "after", whose output may be read.
func (s *settingsReader) readListedCommand(entry yamldoc.Node, command *Command, others yamldoc.Fields) error {
	var output string
	fields := yamldoc.Fields{
		"name":     yamldoc.Example("writes", yamldoc.Into(&command.Name, parseName)),
		"required": yamldoc.Bool(&command.Required),
		"output":   yamldoc.Choice(&output, "kind of output", "iperf3"),
		"metrics":  yamldoc.Example(`{lost: {pattern: 'lost (\d+)'}}`, s.readingsReader(command, false)),
		"series":   yamldoc.Example(`{rtt: {pattern: 'time=(\S+)', unit: ms}}`, s.readingsReader(command, true)),
	}
	maps.Copy(fields, others)
	if err := s.readCommand(entry, command, fields); err != nil {
		return err
	}
	command.Iperf3 = output != ""
	if command.Iperf3 && command.Every > 0 {
		return input.Errorf(`"output: iperf3" reads one test, which has intervals of its own: leave out "every"`)
	}
	if command.Iperf3 {
		if err := s.claimReadingName(command.Label()); err != nil {
			return err
		}
	}
	return s.claimCommandName(command.Label())
}

func (s *settingsReader) claimCommandName(name string) error {
	if s.commandNames[strings.ToLower(name)] {
		return input.Errorf(`two commands have the name %q: give one another "name"`, name)
	}
	s.commandNames[strings.ToLower(name)] = true
	return nil
}

// readWorkloadCommand reads a command under "workload".
func (s *settingsReader) readWorkloadCommand(entry yamldoc.Node) error {
	command := Command{defaultName: fmt.Sprint("command", len(s.Commands)+1)}
	err := s.readListedCommand(entry, &command, yamldoc.Fields{
		"at":    yamldoc.Example("1s", yamldoc.Into(&command.At, durationParser(0, s.Duration))),
		"every": yamldoc.Example("500ms", yamldoc.Into(&command.Every, s.timeParser(minPeriod, maxDuration))),
	})
	if err == nil && command.Until && command.Every > 0 {
		return input.Errorf(`"until" stops at the first success, and "every" goes on: write "command" with "every"`)
	}
	s.Commands = append(s.Commands, command)
	return err
}

// readSteps reads the commands under the key "before" or "after".
func (s *settingsReader) readSteps(list yamldoc.Node, key string, steps *[]Command) error {
	return list.OneOrEach(func(entry yamldoc.Node) error {
		command := Command{
			defaultName: fmt.Sprint(key, len(*steps)+1),
			Timeout:     defaultTimeout,
			// A run that was not set up would measure nothing of use.
			Required: key == "before",
		}
		err := s.readListedCommand(entry, &command, nil)
		*steps = append(*steps, command)
		return err
	})
}
