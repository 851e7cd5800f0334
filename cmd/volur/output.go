package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// report prints value as JSON if that was asked for, and else what text prints.
func (a *app) report(value any, text func(*page)) error {
	if a.asJSON {
		encoder := json.NewEncoder(a.out)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	}
	p := newPage(a.out)
	text(p)
	return p.writer.Flush()
}

func (a *app) warn(warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(a.log, "warning:", warning)
	}
}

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
