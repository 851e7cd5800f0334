// Package yamldoc reads a YAML document so that every error names its file and line. The error for a value of the
// wrong shape also names the key and the form that the key takes.
package yamldoc

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"volur/internal/input"
	"volur/internal/input/textfile"
)

// syntaxError splits an error of the YAML parser into its line, if it has one, and the problem.
var syntaxError = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

// Read parses the single document in r and returns its root. Errors use file as the document's name.
func Read(file string, r io.Reader) (Node, error) {
	text, err := textfile.ReadAll(file, r)
	if err != nil {
		return Node{}, err
	}
	if err := checkLength(file, text); err != nil {
		return Node{}, err
	}

	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var document yaml.Node
	if err := decoder.Decode(&document); err != nil {
		return Node{}, describeSyntaxError(file, err)
	}
	if err := checkNoSecondDocument(file, decoder); err != nil {
		return Node{}, err
	}

	root := Node{file: file, yaml: document.Content[0]}
	_, err = root.measure(map[*yaml.Node]extent{}, 0)
	return root, err
}

// checkNoSecondDocument allows a second document only if it is empty, as after a final "---".
func checkNoSecondDocument(file string, decoder *yaml.Decoder) error {
	var second yaml.Node
	err := decoder.Decode(&second)
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return describeSyntaxError(file, err)
	case Node{yaml: second.Content[0]}.isNull():
		return nil
	}
	return Node{file: file, yaml: &second}.Errorf("a second document begins here: keep one in a file")
}

// describeSyntaxError turns an error of the YAML parser into one that says what to do.
func describeSyntaxError(file string, err error) error {
	if errors.Is(err, io.EOF) {
		return input.Errorf(`%s:1: the file is empty: begin it with "version: 1"`, file)
	}

	line := "1"
	problem := err.Error()
	if match := syntaxError.FindStringSubmatch(problem); match != nil {
		problem = match[2]
		if match[1] != "" {
			line = match[1]
		}
	}

	switch {
	case strings.Contains(problem, "max depth"):
		return input.Errorf("%s:%s: %w", file, line, errTooDeep)
	case strings.Contains(problem, "UTF-") || strings.Contains(problem, "control characters"):
		return input.Errorf("%s: not text that can be read (%s): save it as UTF-8", file, problem)
	}
	return input.Errorf("%s:%s: not valid YAML: %s; check brackets, quotes and indentation (spaces, not tabs)",
		file, line, problem)
}

// CheckVersion returns an error unless the document's "version" is the one that its reader knows.
// Call it before Fields, so that a newer file is refused for being newer and not for its new keys.
func (n Node) CheckVersion(known int) error {
	if !n.isMapping() {
		return n.Errorf(`the file must hold keys and values, beginning with "version: %d"`, known)
	}
	version := n.Value("version")
	if !version.Given() {
		return n.Errorf(`the format version is missing: add "version: %d"`, known)
	}
	if text := version.resolved().Value; text != strconv.Itoa(known) {
		return version.Errorf("format version %q is not known: this volur reads version %d", text, known)
	}
	return nil
}
