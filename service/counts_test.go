package service

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"volur/service/localize"
	"volur/service/protocol"
)

// Whatever one host reports, the operator can still be told the counts and a verdict.
func FuzzReport(f *testing.F) {
	for _, lost := range []float64{300, -300, 1e300, math.NaN(), math.Inf(1)} {
		body, _ := proto.Marshal(&protocol.Report{Counts: []*protocol.PathCount{
			{Src: "a", Dst: "b", Path: "s1,s2#2,s3", ReversePath: "s3,s4,s1", Sent: 1000, Retransmitted: lost, Needless: 2, Excused: 3},
			{Src: "b", Dst: "a", Path: "s3,s4,s1", Sent: 1000, AgeNs: 5}, {Src: "b", Dst: "a", Sent: lost, Unrouted: true},
		}})
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var report protocol.Report
		var kept counts
		_ = proto.Unmarshal(body, &report)
		now := time.Unix(0, 0)
		kept.addReport(now, report.GetCounts())
		record := kept.record(now, CountWindow)
		for _, method := range localize.Methods {
			if _, err := json.Marshal([]any{record, kept.recent(now), localize.Localize(record, localize.Options{Method: method})}); err != nil {
				t.Fatalf("%s: %v", method, err)
			}
		}
	})
}
