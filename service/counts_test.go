package service

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"volur/service/localize"
	"volur/service/protocol"
)

func TestCountsAreSummedByPathForAMinute(t *testing.T) {
	r := newRig(t)
	r.announce()
	count := &protocol.PathCount{Src: "h1", Dst: "h2", Path: "tor1", Sent: 1.5, Retransmitted: 0.5}
	r.subscribe("h1", time.Millisecond, unwrapped, count, count)

	want := PathCount{Src: "h1", Dst: "h2", Path: "tor1", Sent: 3, Retransmitted: 1}
	eventually(t, fmt.Sprintf("the service has %+v", want), func() bool {
		got, _ := r.operator().Counts(t.Context())
		return slices.Equal(got, []PathCount{want})
	})

	var store countStore
	store.addReport(time.Unix(0, 0), []*protocol.PathCount{count})
	if len(store.totalsByPath(time.Unix(60, 0))) != 1 || len(store.totalsByPath(time.Unix(61, 0))) != 0 {
		t.Error("the window is not a minute")
	}
}

// FuzzReport checks that the counts and a verdict can still be written as JSON, whatever a host reports.
func FuzzReport(f *testing.F) {
	for _, number := range []float64{300, -300, 1e300, math.NaN(), math.Inf(1)} {
		body, _ := proto.Marshal(&protocol.Report{Counts: []*protocol.PathCount{
			{
				Src:           "a",
				Dst:           "b",
				Path:          "s1,s2#2,s3",
				ReversePath:   "s3,s4,s1",
				Sent:          1000,
				Retransmitted: number,
				Needless:      2,
				Excused:       3,
			},
			{Src: "b", Dst: "a", Path: "s3,s4,s1", Sent: 1000, AgeNs: 5},
			{Src: "b", Dst: "a", Sent: number, Unrouted: true},
		}})
		f.Add(body)
	}

	f.Fuzz(func(t *testing.T, body []byte) {
		var report protocol.Report
		_ = proto.Unmarshal(body, &report)

		var store countStore
		now := time.Unix(0, 0)
		store.addReport(now, report.GetCounts())
		counts := store.inWindow(now, CountWindow)
		for _, method := range localize.Methods {
			verdict := localize.Localize(counts, localize.Options{Method: method})
			if _, err := json.Marshal([]any{counts, store.totalsByPath(now), verdict}); err != nil {
				t.Fatalf("%s: %v", method, err)
			}
		}
	})
}
