package textfile

import (
	"strconv"
	"testing"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"golang.org/x/text/number"
	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
)

func TestNumbersAreReadAsLocalesWriteThem(t *testing.T) {
	decimalMarks := map[string]byte{"en": '.', "en-IN": '.', "de-CH": '.', "de": ',', "fr": ',', "ru": ','}
	for locale, decimalMark := range decimalMarks {
		printer := message.NewPrinter(language.MustParse(locale))
		property.Check(t, func(t *rapid.T) {
			divisor := rapid.SampledFrom([]float64{1, 10, 1000}).Draw(t, "divisor")
			want := float64(rapid.IntRange(0, 1e9).Draw(t, "digits")) / divisor
			cell := printer.Sprint(number.Decimal(want))

			n, err := ParseNumber(cell)
			if n.AmbiguousMark != 0 && n.AmbiguousMark != decimalMark {
				n.Value = AsThousands(n.Value)
			}
			if err != nil || n.Value != want || (n.DecimalMark != 0 && n.DecimalMark != decimalMark) {
				t.Fatalf("%s: %q gives %+v, %v", locale, cell, n, err)
			}
		})
	}
}

func TestBadlyGroupedNumbersAreRefused(t *testing.T) {
	for _, cell := range []string{"1.2.3", "24.12.2026", "1,234,56", "12 34", "1.234,567.8", "1234,567,890", "-1,234"} {
		if n, err := ParseNumber(cell); !input.IsBad(err) {
			t.Errorf("%q gives %+v, %v", cell, n, err)
		}
	}
}

func FuzzNumber(f *testing.F) {
	for _, cell := range []string{"4.200", "1,234.5", "1\u202f234,5", "1.5e3"} {
		f.Add(cell)
	}
	f.Fuzz(func(t *testing.T, cell string) {
		n, err := ParseNumber(cell)
		isValid := n.Value >= 0 // This is false for NaN.
		if (err != nil && !input.IsBad(err)) || !isValid {
			t.Fatalf("got %+v, %v", n, err)
		}
		if plain, plainErr := strconv.ParseFloat(cell, 64); plainErr == nil && plain >= 0 && n.Value != plain {
			t.Fatalf("got %+v, %v; want %v", n, err, plain)
		}
	})
}
