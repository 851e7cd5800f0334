package report

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"volur/testbed/results"
)

// The page shows the end of the logs of the first few commands that failed.
const (
	maxFailuresShown = 10
	maxLogLines      = 15
	maxLogBytes      = 4 << 10
)

// A failureBox describes a command that failed.
type failureBox struct {
	results.Failure
	Run, Label string
	// Path is the log's path from the page, and Tail the end of its text.
	Path, Tail string
}

// failureBoxes describes the first few failures, and counts all.
func failureBoxes(r *results.Results, folder string) (boxes []failureBox, total int) {
	for _, run := range r.Runs {
		total += len(run.Failures)
		for _, failure := range run.Failures[:min(len(run.Failures), maxFailuresShown-len(boxes))] {
			path := filepath.Join("runs", run.ID, failure.Log)
			tail, err := readTail(folder, path)
			if err != nil {
				tail = "The log cannot be read: " + err.Error()
			}
			boxes = append(boxes, failureBox{failure, run.ID, r.Label(run.Point), path, tail})
		}
	}
	return boxes, total
}

// colourCodes matches what programs print to colour a terminal.
var colourCodes = regexp.MustCompile("\x1b\\[[0-9;]*[A-Za-z]")

// readTail returns the last lines of a file. The folder may come from someone else, so the file must lie within it.
func readTail(folder, path string) (string, error) {
	file, err := os.OpenInRoot(folder, path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(io.NewSectionReader(file, max(0, info.Size()-maxLogBytes), maxLogBytes))
	if err != nil {
		return "", err
	}

	lines := strings.Split(strings.TrimSpace(colourCodes.ReplaceAllString(string(data), "")), "\n")
	lines = lines[max(0, len(lines)-maxLogLines):]
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n"), nil
}

// printable replaces what cannot be shown on a line with spaces. An SVG file that holds such characters does not open.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, text)
}
