package units

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
)

// checkSpellings checks that each good text parses to its value, and that the error for each bad text has its phrase.
func checkSpellings[T comparable](
	t *testing.T, parse func(string) (T, error), good map[string]T, bad map[string]string,
) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range bad {
		if _, err := parse(text); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got error %v, want one with %q", text, err, want)
		}
	}
}

func TestRates(t *testing.T) {
	checkSpellings(t, ParseRate,
		map[string]Rate{
			"1G":          Gbit,
			"1Gbps":       Gbit,
			"1000 Mbit/s": Gbit,
			"2,5gbit":     2500 * Mbit,
			"100Mb":       100 * Mbit,
			"Unlimited":   Unlimited,
			"1e6bit":      Mbit,
		},
		map[string]string{
			"100":       "needs a unit",
			"10MB/s":    "bytes",
			"0Mbit":     "outside",
			"-1Gbit":    "negative",
			"fast":      "not a rate",
			"1,000Mbit": "comma",
			"1e999G":    "too large",
			"5ms":       "needs a unit",
		})
}

func TestSizes(t *testing.T) {
	checkSpellings(t, ParseSize,
		map[string]Size{
			"30KB":   30_000,
			"1MiB":   1 << 20,
			"1500":   1500,
			"0.5 mb": 500_000,
		},
		map[string]string{
			"2GB":        "above",
			"10 packets": "unit of bytes",
			"":           "not a size",
		})
}

func TestDurations(t *testing.T) {
	checkSpellings(t, ParseDuration,
		map[string]time.Duration{
			"0":      0,
			"20us":   20_000,
			"20 µs":  20_000,
			"1,5 MS": 1_500_000,
			"1m30s":  90 * time.Second,
		},
		map[string]string{
			"5":     "needs a unit",
			"-1ms":  "negative",
			"2000h": "above",
		})
}

func TestProbabilities(t *testing.T) {
	checkSpellings(t, ParseProbability,
		map[string]float64{
			"5%":    0.05,
			"0.05":  0.05,
			"100 %": 1,
			"0":     0,
		},
		map[string]string{
			"1":    "with the sign",
			"5":    "with the sign",
			"101%": "100%",
			"NaN":  "not a probability",
		})
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		rate := Rate(rapid.Int64Range(int64(Kbit), int64(10*Tbit)).Draw(t, "rate"))
		if got, err := ParseRate(rate.String()); err != nil || got != rate {
			t.Fatalf("%d reads back as %d, %v", rate, got, err)
		}
		size := Size(rapid.Int64Range(0, int64(GB)).Draw(t, "size"))
		if got, err := ParseSize(size.String()); err != nil || got != size {
			t.Fatalf("%d reads back as %d, %v", size, got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"1Gbit", "1,5 ms", "5%", "30KiB", "1e9", "0..0.01%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		rate, _ := ParseRate(text)
		size, _ := ParseSize(text)
		duration, _ := ParseDuration(text)
		probability, _ := ParseProbability(text)
		if rate < 0 || size < 0 || duration < 0 || !(probability >= 0 && probability <= 1) {
			t.Errorf("%q reads as %v, %v, %v, %v", text, rate, size, duration, probability)
		}
		if r, _ := ParseProbabilityRange(text); !(0 <= r.Low && r.Low <= r.High && r.High <= 1) {
			t.Errorf("%q reads as the range %v", text, r)
		}
	})
}
