package localize

import (
	"fmt"
	"slices"
	"strconv"
)

const (
	// maxUnmatchedLosses is how many more retransmissions than packets a file from WriteCounts may have between two
	// hosts. A retransmission is itself a packet sent, but it is not recorded if its own path leads nowhere.
	maxUnmatchedLosses = 100
	// roundingError allows for sums of fractions.
	roundingError = 1e-6
)

// A lossRule says that the TCP rows of a group together cannot lose more than they sent.
type lossRule struct {
	// groupOf returns what the rows of a group have in common.
	groupOf func(*Count) rowGroup
	// scope names the group in an error.
	scope     string
	allowance float64
}

type rowGroup struct{ src, dst, path string }

var (
	eachPath = lossRule{
		groupOf:   func(c *Count) rowGroup { return rowGroup{src: c.Src, dst: c.Dst, path: c.Path} },
		scope:     "on this path",
		allowance: roundingError,
	}
	eachPair = lossRule{
		groupOf:   func(c *Count) rowGroup { return rowGroup{src: c.Src, dst: c.Dst} },
		scope:     "between these hosts",
		allowance: maxUnmatchedLosses,
	}
	wholeFile = lossRule{
		groupOf:   func(*Count) rowGroup { return rowGroup{} },
		scope:     "in the file",
		allowance: maxUnmatchedLosses,
	}
)

// checkLosses returns an error if more packets are lost than can have been sent.
//
// A retransmission is charged to the path of the first transmission, whose packet an earlier row may have counted. So
// a TCP row may lose more than it sent, if the file has times. A recording from a lab begins while packets are in
// flight, so there even a path's total may.
func (r *csvReader) checkLosses() error {
	lacks := func(column string) bool { return !slices.Contains(r.header, column) }
	isFromLab := r.hasVersion || !slices.ContainsFunc(firstColumns, lacks)
	hasLateLosses := isFromLab || !lacks("time")

	for i := range r.counts {
		c := &r.counts[i]
		switch {
		case c.Source != TCP && c.Lost > c.Sent:
			return r.lossError(i, "more probes are lost than sent", c.Lost, c.Sent)
		case c.Source != TCP && c.Queued > c.Sent:
			return r.errorAt(r.origins[i].line, `more probes are queued than sent: lower "queued_probes"`)
		case !hasLateLosses && c.Lost > c.Sent:
			return r.lossError(i, "more packets are lost than sent", c.Lost, c.Sent)
		}
	}

	if !isFromLab {
		return r.checkTotals(eachPath)
	}
	if err := r.checkTotals(eachPair); err != nil {
		return err
	}
	return r.checkTotals(wholeFile)
}

// checkTotals returns an error if a group breaks a rule. The error names the group's row with the greatest excess.
func (r *csvReader) checkTotals(rule lossRule) error {
	type total struct {
		sent, lost float64
		worstRow   int
	}
	excess := func(row int) float64 { return r.counts[row].Lost - r.counts[row].Sent }

	// Only a group with an excess in some row can break the rule. Such groups are few, so the map stays small.
	var totals []total
	positions := map[rowGroup]int{}
	for row := range r.counts {
		if excess(row) <= 0 {
			continue
		}
		group := rule.groupOf(&r.counts[row])
		i, known := positions[group]
		if !known {
			positions[group] = len(totals)
			totals = append(totals, total{worstRow: row})
		} else if excess(row) > excess(totals[i].worstRow) {
			totals[i].worstRow = row
		}
	}

	for row := range r.counts {
		c := &r.counts[row]
		if i, known := positions[rule.groupOf(c)]; known && c.Source == TCP {
			totals[i].sent += c.Sent
			totals[i].lost += c.Lost
		}
	}
	for _, t := range totals {
		if t.lost > t.sent+rule.allowance {
			return r.lossError(t.worstRow, "more packets are lost than sent "+rule.scope, t.lost, t.sent)
		}
	}
	return nil
}

// lossError returns the error for a row that loses too much, with the likeliest cause.
func (r *csvReader) lossError(row int, problem string, lost, sent float64) error {
	origin := r.origins[row]
	advice := `check that "sent" and "lost" are not swapped, and correct the numbers`
	if origin.ambiguousPoints&(1<<sentColumn) != 0 && !r.notation.comma.exists() {
		text := strconv.FormatFloat(r.counts[row].Sent, 'f', 3, 64)
		advice = fmt.Sprintf(`"sent" is %s, which is read as a fraction: remove any thousands separators`, text)
	}
	return r.errorAt(origin.line, "%s (%.10g of %.10g): %s", problem, lost, sent, advice)
}
