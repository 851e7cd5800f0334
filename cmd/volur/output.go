package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// report prints value as JSON if that was asked for, and else what text prints.
func (a *app) report(value any, text func(*page)) error {
	if a.asJSON {
		return writeJSON(a.out, value)
	}
	p := newPage(a.out)
	text(p)
	return p.writer.Flush()
}

func writeJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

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

// progress shows a bar on a terminal and a line a step elsewhere. Call step as each begins.
func (a *app) progress(steps int) (step func(what string), finish func()) {
	done := 0
	if !isTerminal(a.log) {
		return func(what string) {
			done++
			fmt.Fprintf(a.log, "[%d/%d] %s\n", done, steps, what)
		}, func() {}
	}
	bar := progressbar.NewOptions(steps, progressbar.OptionSetWriter(a.log), progressbar.OptionShowCount(), progressbar.OptionSetWidth(20), progressbar.OptionClearOnFinish())
	return func(what string) {
		bar.Describe(fmt.Sprintf("%-36s", what))
		_ = bar.Set(done)
		done++
	}, func() { _ = bar.Finish() }
}

func (a *app) warn(warnings []string) {
	for _, warning := range warnings {
		a.warnOf(warning)
	}
}

func (a *app) warnOf(warning string) { fmt.Fprintln(a.log, "warning:", warning) }

// A page is lines and tables.
type page struct {
	writer *tabwriter.Writer
}

func newPage(w io.Writer) *page { return &page{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (p *page) line(format string, args ...any) { fmt.Fprintf(p.writer, format+"\n", args...) }

func (p *page) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = fmt.Sprint(cell)
	}
	fmt.Fprintln(p.writer, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

// counted writes "1 host" or "2 hosts".
func counted(count int, noun string) string {
	switch {
	case count == 1:
		return "1 " + noun
	case strings.HasSuffix(noun, "ch"):
		return fmt.Sprint(count, " ", noun, "es")
	}
	return fmt.Sprint(count, " ", noun, "s")
}

func size(hosts, switches, links int) string {
	return counted(hosts, "host") + ", " + counted(switches, "switch") + ", " + counted(links, "link")
}

func either[T any](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}
