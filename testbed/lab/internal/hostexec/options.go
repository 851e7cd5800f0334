package hostexec

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
)

// Options say how to run a command on a node. The zero value runs it as the node's own.
type Options struct {
	// Env has NAME=VALUE for further variables, which take precedence over the host's.
	Env []string `json:",omitzero"`
	// Outside runs a program of the machine in the host's network. The host's image, variables, mounts and limits do
	// not apply, and faults neither pause nor kill the program.
	Outside bool `json:",omitzero"`
	// Shell says that the command is the user's shell, in place of which a container runs its own.
	Shell bool `json:",omitzero"`
	// StartedFD, unless it is 0, is a file descriptor that is closed as the program starts.
	StartedFD int `json:",omitzero"`
}

// optionsPrefix begins a first word that holds Options. So they reach other machines together with the command.
const optionsPrefix = "volur-options:"

// Before returns the words of a command, preceded by the options.
func (o Options) Before(argv []string) []string {
	text, _ := json.Marshal(o)
	return slices.Concat([]string{optionsPrefix + string(text)}, argv)
}

// cutOptions undoes Before. Words that do not begin with options have the zero Options.
func cutOptions(words []string) (o Options, argv []string, err error) {
	text, hasOptions := strings.CutPrefix(words[0], optionsPrefix)
	if !hasOptions || len(words) == 1 {
		return Options{}, words, nil
	}
	if err := json.Unmarshal([]byte(text), &o); err != nil {
		return o, nil, fmt.Errorf("read the command's options: %w", err)
	}
	return o, words[1:], nil
}

// endOfInherited is the last entry that Command puts in an environment. What its caller appends is meant for the
// program, and so enters a container, while the machine's own variables do not.
const endOfInherited = "VOLUR_END_OF_INHERITED"

// takeAppended returns the entries of this process's environment that follow endOfInherited, and removes that.
func takeAppended() []string {
	all := os.Environ()
	end := slices.Index(all, endOfInherited+"=")
	if end < 0 {
		return nil
	}
	_ = os.Unsetenv(endOfInherited) // This cannot fail for a valid name.
	return all[end+1:]
}
