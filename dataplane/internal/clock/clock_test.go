package clock

import (
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestAStampGivesItsTimeBackEvenWhereItsBitsWrap(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		epoch := Epoch{monotonicNS: rapid.Int64Range(1<<48-1e9, 1<<48+1e9).Draw(t, "uptime")}
		now := FromDuration(time.Duration(rapid.Int64Range(0, 2e9).Draw(t, "now")))
		arrival := now + FromDuration(time.Duration(rapid.Int64Range(-1e9, 1e6).Draw(t, "offset")))

		if got := epoch.StampsAround(now).TimeOf(epoch.Stamp(arrival)); got != arrival {
			t.Fatalf("got %d, want %d", got, arrival)
		}
	})
}
