package reading

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const iperfNumber = `(\d{1,15}(?:\.\d+)?)`

var (
	// iperfRowPattern matches "[  5][TX-C]   0.00-1.00   sec  2.50 MBytes  21.0 Mbits/sec" and the rest of its line.
	iperfRowPattern = regexp.MustCompile(`\[ *(\d+|SUM)\](?:\[(..-.)\])? +` + iperfNumber + `-` + iperfNumber +
		` +sec +` + iperfNumber + ` ([KMGT]?)Bytes +` + iperfNumber + ` ([KMGT]?)(bits|Bytes)/sec(.*)`)
	// The rest of a TCP sender's row has the retransmissions, and for one stream's interval the congestion window.
	iperfTCPPattern = regexp.MustCompile(`^ +` + iperfNumber + `(?: +` + iperfNumber + ` ([KMGT]?)Bytes)?`)
	// The rest of a UDP receiver's row has the jitter, and how many datagrams of how many were lost.
	iperfUDPPattern = regexp.MustCompile(`^ +` + iperfNumber + ` ms +` + iperfNumber + `/ *` + iperfNumber)
)

// An iperfRow is a line of iperf3's table.
type iperfRow struct {
	isSum      bool
	start, end float64
	values     map[quantity]float64
	// note is the row's last word, such as "sender", "receiver" or "(omitted)".
	note string
}

func readIperfText(lines []Line) *iperfTest {
	const serverHeading = "Server output:"
	test := &iperfTest{totals: map[quantity]float64{}}
	var rows []iperfRow
	hasRetransmissions := false
	for i, line := range lines {
		if strings.Contains(line.Text, serverHeading) {
			test.server = readServerOutput(lines[i+1:], serverHeading)
			break
		}
		if _, failure, ok := strings.Cut(line.Text, "iperf3: "); ok {
			test.failure = strings.TrimPrefix(failure, "error - ")
		}
		if strings.Contains(line.Text, "Reverse mode") {
			test.isReceiver = true
		}
		if strings.Contains(line.Text, " Interval ") {
			hasRetransmissions = strings.Contains(line.Text, " Retr")
		}
		if row, ok := parseIperfRow(line.Text, hasRetransmissions); ok {
			// An interval after the totals belongs to the next test.
			if len(rows) > 0 && rows[len(rows)-1].isTotal() && !row.isTotal() {
				break
			}
			rows = append(rows, row)
		}
	}
	isLastLine := func(line Line) bool { return strings.Contains(line.Text, "iperf Done.") }
	test.addRows(rows, slices.ContainsFunc(lines, isLastLine))
	return test
}

// readServerOutput reads what follows the heading under which a client prints the server's report.
func readServerOutput(lines []Line, heading string) *iperfTest {
	if next := slices.IndexFunc(lines, func(l Line) bool { return strings.Contains(l.Text, heading) }); next >= 0 {
		lines = lines[:next]
	}
	return readIperfText(lines)
}

func (r iperfRow) isTotal() bool { return r.note == "sender" || r.note == "receiver" }

func parseIperfRow(line string, hasRetransmissions bool) (iperfRow, bool) {
	groups := iperfRowPattern.FindStringSubmatch(line)
	if groups == nil || groups[2] == "RX-C" || groups[2] == "TX-S" {
		return iperfRow{}, false
	}
	rest := groups[10]
	row := iperfRow{isSum: groups[1] == "SUM", start: parseNumber(groups[3]), end: parseNumber(groups[4])}
	if words := strings.Fields(rest); len(words) > 0 {
		row.note = words[len(words)-1]
	}
	// iperf3 counts bytes in powers of 1024, and bits in powers of 1000.
	row.values = map[quantity]float64{
		transferred: withPrefix(groups[5], groups[6], 1024),
		throughput:  withPrefix(groups[7], groups[8], 1000),
	}
	if groups[9] == "Bytes" {
		row.values[throughput] = 8 * withPrefix(groups[7], groups[8], 1024)
	}

	if udp := iperfUDPPattern.FindStringSubmatch(rest); udp != nil {
		row.values[jitter] = parseNumber(udp[1]) / 1e3
		row.values[loss] = parseNumber(udp[2]) / max(1, parseNumber(udp[3]))
	} else if tcp := iperfTCPPattern.FindStringSubmatch(rest); tcp != nil && hasRetransmissions {
		row.values[retransmissions] = parseNumber(tcp[1])
		if tcp[2] != "" {
			row.values[cwnd] = withPrefix(tcp[2], tcp[3], 1024)
		}
	}
	return row, true
}

// parseNumber parses what iperfNumber has matched.
func parseNumber(text string) float64 {
	number, _ := strconv.ParseFloat(text, 64)
	return number
}

func withPrefix(number, prefix string, base float64) float64 {
	return parseNumber(number) * math.Pow(base, float64(strings.Index(" KMGT", prefix)))
}

func (t *iperfTest) addRows(rows []iperfRow, isFinishedClient bool) {
	hasSums := slices.ContainsFunc(rows, func(r iperfRow) bool { return r.isSum })
	// omitted is how long --omit lasted, after which iperf3's clock starts again.
	var omitted, windows float64
	wasOmitted := false
	for _, row := range rows {
		windows += row.values[cwnd]
		if hasSums && !row.isSum {
			continue
		}
		if windows > 0 {
			row.values[cwnd] = windows
		}
		windows = 0

		switch row.note {
		case "sender":
			if count, ok := row.values[retransmissions]; ok {
				t.totals[retransmissions] = count
			}
		case "receiver":
			// A client that was interrupted has not heard from the receiver, and prints zeros.
			if row.values[transferred] > 0 || isFinishedClient {
				maps.Copy(t.totals, row.values)
			}
		case "(omitted)":
			omitted = row.end
			t.addInterval(row.end, row.values)
		default:
			// The row may reach back into the omitted time, without the bytes of that time.
			if wasOmitted && row.start > 0 && row.end > 0 {
				omitted += row.start
				row.values[throughput] = 8 * row.values[transferred] / row.end
			}
			t.addInterval(omitted+row.end, row.values)
		}
		wasOmitted = row.note == "(omitted)"
	}
}
