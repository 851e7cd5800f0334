package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"
)

// report prints a command's result. With --json it prints value, and otherwise it calls printText.
func (a *app) report(value any, printText func(*printer)) error {
	if a.asJSON {
		return writeJSON(a.out, value)
	}
	p := newPrinter(a.out)
	printText(p)
	return p.flush()
}

func (a *app) warn(warning string) { fmt.Fprintln(a.log, "warning:", warning) }

func (a *app) warnf(format string, args ...any) { a.warn(fmt.Sprintf(format, args...)) }

func (a *app) warnAll(warnings []string) {
	for _, warning := range warnings {
		a.warn(warning)
	}
}

func writeJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// saveFile creates a file, and calls write to fill it.
func saveFile(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}

func isTerminal(w io.Writer) bool {
	file, isFile := w.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

// A page prints lines of text and tables. Consecutive rows form a table, whose columns are aligned.
type printer struct {
	writer *tabwriter.Writer
}

func newPrinter(w io.Writer) *printer {
	const columnGap = 2
	return &printer{writer: tabwriter.NewWriter(w, 0, 0, columnGap, ' ', 0)}
}

func (p *printer) line(format string, args ...any) { fmt.Fprintf(p.writer, format+"\n", args...) }

func (p *printer) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	fmt.Fprintln(p.writer, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

func (p *printer) flush() error { return p.writer.Flush() }

// counted returns a count with its noun in the singular or plural, such as "1 host" or "2 switches".
func counted(count int, noun string) string {
	switch {
	case count == 1:
		return "1 " + noun
	case strings.HasSuffix(noun, "ch"):
		return fmt.Sprint(count, " ", noun, "es")
	}
	return fmt.Sprint(count, " ", noun, "s")
}

func describeSize(hosts, switches, links int) string {
	return counted(hosts, "host") + ", " + counted(switches, "switch") + ", " + counted(links, "link")
}

// rounded formats a number with no decimals.
func rounded(number float64) string { return fmt.Sprintf("%.0f", number) }

// either returns ifTrue or ifFalse, as condition says.
func either[T any](condition bool, ifTrue, ifFalse T) T {
	if condition {
		return ifTrue
	}
	return ifFalse
}
