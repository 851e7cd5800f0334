package localize

import (
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strconv"

	"volur/internal/input/textfile"
)

// docs/localisation.md describes the format of recorded counts.
const (
	formatVersion = "1"
	versionLine   = "# volur path counts version " + formatVersion
)

var (
	// firstColumns are the columns that the format began with. A name that is close to one of them is a misspelling.
	firstColumns = []string{
		"time", "source", "src", "dst", "path", "reverse_path", "sent", "lost", "needless", "excused",
	}
	// A name that is close to a later column is no misspelling: an older file may have it as the user's own column.
	columns         = slices.Concat(firstColumns, []string{"ip_version", "probe_bytes", "queued_probes"})
	requiredColumns = []string{"src", "dst", "path", "sent", "lost"}
)

// WriteCounts writes counts as CSV, in the format that ReadCounts reads.
func WriteCounts(w io.Writer, counts []Count) error {
	if _, err := fmt.Fprintln(w, versionLine); err != nil {
		return err
	}
	number := func(value float64) string { return strconv.FormatFloat(value, 'f', -1, 64) }

	out := csv.NewWriter(w)
	_ = out.Write(columns) // out.Error reports any failed write.
	for _, c := range counts {
		ipVersion := "4"
		if c.IPv6 {
			ipVersion = "6"
		}
		_ = out.Write([]string{
			number(c.Time),
			string(c.Source),
			textfile.Escape(c.Src),
			textfile.Escape(c.Dst),
			textfile.Escape(c.Path),
			textfile.Escape(c.ReversePath),
			number(c.Sent),
			number(c.Lost),
			number(c.Needless),
			number(c.Excused),
			ipVersion,
			strconv.Itoa(c.ProbeBytes),
			number(c.Queued),
		})
	}
	out.Flush()
	return out.Error()
}
