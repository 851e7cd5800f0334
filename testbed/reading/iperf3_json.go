package reading

import (
	"encoding/json"
	"strings"
)

// An iperfDocument is what iperf3 --json prints.
type iperfDocument struct {
	Start struct {
		Server any `json:"connecting_to"`
	} `json:"start"`
	Intervals []iperfJSONInterval `json:"intervals"`
	End       iperfJSONEnd        `json:"end"`
	Error     string              `json:"error"`
	// The server's report has the form that the server was started with.
	ServerJSON *iperfDocument `json:"server_output_json"`
	ServerText string         `json:"server_output_text"`

	// With --json-stream, each part of the report is a document of its own, which has only these.
	Event string          `json:"event"`
	Data  json.RawMessage `json:"data"`
}

type iperfJSONInterval struct {
	Streams []iperfNumbers `json:"streams"`
	Sum     iperfNumbers   `json:"sum"`
}

type iperfJSONEnd struct {
	Sent     iperfNumbers `json:"sum_sent"`
	Received iperfNumbers `json:"sum_received"`
	// Sum is all that versions before 3.11 give for UDP.
	Sum     iperfNumbers `json:"sum"`
	Streams []struct {
		Sender iperfNumbers `json:"sender"`
	} `json:"streams"`
}

type iperfNumbers struct {
	End           float64  `json:"end"`
	Seconds       float64  `json:"seconds"`
	Bytes         float64  `json:"bytes"`
	BitsPerSecond float64  `json:"bits_per_second"`
	Retransmits   *float64 `json:"retransmits"`
	Cwnd          float64  `json:"snd_cwnd"`
	RTTMicros     float64  `json:"rtt"`
	MeanRTTMicros float64  `json:"mean_rtt"`
	JitterMillis  *float64 `json:"jitter_ms"`
	LostPercent   float64  `json:"lost_percent"`
	IsSender      bool     `json:"sender"`
}

// readIperfJSON returns nil if none of the documents is iperf3's.
func readIperfJSON(documents []document) *iperfTest {
	var streamed iperfDocument
	for _, d := range documents {
		var report iperfDocument
		if json.Unmarshal(d.text, &report) != nil {
			continue
		}
		if report.Intervals != nil || report.Error != "" {
			return report.test()
		}
		if report.Event == "start" && streamed.Intervals != nil {
			break
		}
		streamed.addEvent(report.Event, report.Data)
	}
	if streamed.Intervals == nil && streamed.Error == "" {
		return nil
	}
	return streamed.test()
}

// addEvent adds a part of a streamed report. A part that cannot be read is left out.
func (d *iperfDocument) addEvent(event string, data json.RawMessage) {
	var interval iperfJSONInterval
	parts := map[string]any{
		"start":              &d.Start,
		"interval":           &interval,
		"end":                &d.End,
		"error":              &d.Error,
		"server_output_json": &d.ServerJSON,
		"server_output_text": &d.ServerText,
	}
	if part := parts[event]; part != nil && json.Unmarshal(data, part) == nil && event == "interval" {
		d.Intervals = append(d.Intervals, interval)
	}
}

func (d *iperfDocument) test() *iperfTest {
	isFinishedClient := d.Start.Server != nil && d.Error == ""
	test := &iperfTest{totals: d.End.totals(isFinishedClient), failure: d.Error}
	// The lengths are added up, because iperf3's own clock starts again after --omit.
	var end float64
	for _, interval := range d.Intervals {
		end += interval.Sum.Seconds
		test.isReceiver = !interval.Sum.IsSender
		values := interval.values()
		// After --omit, iperf3 may divide an interval's bytes by a time that began before its clock did.
		if sum := interval.Sum; sum.End > 0 && sum.Seconds > 1.1*sum.End {
			values[throughput] = 8 * sum.Bytes / sum.End
		}
		test.addInterval(end, values)
	}

	if d.ServerJSON != nil {
		test.server = d.ServerJSON.test()
	} else if d.ServerText != "" {
		var lines []Line
		for text := range strings.Lines(d.ServerText) {
			lines = append(lines, Line{Text: text})
		}
		test.server = readIperfText(lines)
	}
	return test
}

func (n iperfNumbers) values() map[quantity]float64 {
	values := map[quantity]float64{throughput: n.BitsPerSecond}
	if n.Retransmits != nil {
		values[retransmissions] = *n.Retransmits
	}
	if n.JitterMillis != nil {
		values[jitter] = *n.JitterMillis / 1e3
		values[loss] = n.LostPercent / 100
	}
	return values
}

func (i iperfJSONInterval) values() map[quantity]float64 {
	values := i.Sum.values()
	var rtts []float64
	for _, stream := range i.Streams {
		if stream.RTTMicros > 0 && i.Sum.IsSender {
			rtts = append(rtts, stream.RTTMicros/1e6)
			values[cwnd] += stream.Cwnd
		}
	}
	if mean, ok := Summarize("mean", rtts); ok {
		values[rtt] = mean
	}
	return values
}

func (e iperfJSONEnd) totals(isFinishedClient bool) map[quantity]float64 {
	total := e.Received
	if total.Seconds == 0 {
		total = e.Sum
	}
	totals := map[quantity]float64{}
	// A server that sends, and a client that was interrupted, do not learn what arrived, and print zeros.
	if total.Bytes > 0 || total.Seconds > 0 && isFinishedClient {
		totals = total.values()
		totals[transferred] = total.Bytes
	}
	if e.Sent.Retransmits != nil {
		totals[retransmissions] = *e.Sent.Retransmits
	}
	var rtts []float64
	for _, stream := range e.Streams {
		if stream.Sender.MeanRTTMicros > 0 && stream.Sender.IsSender == e.Sent.IsSender {
			rtts = append(rtts, stream.Sender.MeanRTTMicros/1e6)
		}
	}
	if mean, ok := Summarize("mean", rtts); ok {
		totals[rtt] = mean
	}
	return totals
}
