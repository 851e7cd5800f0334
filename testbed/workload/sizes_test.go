package workload

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"volur/internal/input"
)

const plainFile = "0 0\n1460 0.25\n2920 0.5\n14600 1\n"

// inUTF16 encodes text as little-endian UTF-16, with a byte order mark.
func inUTF16(text string) string {
	encoded := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = append(encoded, byte(unit), byte(unit>>8))
	}
	return string(encoded)
}

func TestEveryFileFormatGivesTheSameSizes(t *testing.T) {
	want := Sizes{{0, 0}, {1460, .25}, {2920, .5}, {14600, 1}}
	for name, text := range map[string]string{
		"plain":                   plainFile,
		"UTF-16":                  inUTF16(plainFile),
		"byte order mark and CR":  "\ufeff" + strings.ReplaceAll(plainFile, "\n", "\r"),
		"commas":                  "0,0\r\n1460,0.25\r\n2920, 0.5\r\n1.46e+04,1\r\n",
		"titles and semicolons":   "Flow sizes\n\nsize;cdf\n;\n0;0\n1460;0,25\n\"2920\";0,5\n14600;1\n",
		"tabs and decimal commas": "0\t0\n1460\t0,25 # small\n2920\t0,5\n14600\t1\n",
		"shares up to 100":        "0 0\n1460 25\n2920 50\n14600 100\n",
		"percent signs":           "0 0%\n1460 25 %\n2920 50%\n14600 100%\n",
		"mean on the first line":  "5110\n" + plainFile,
		"ns-2":                    "0 1 0\n1 1 0.25\n2 1 0.5\n10 1 1\n",
	} {
		got, warnings, err := readSizes("f", strings.NewReader(text), "")
		if err != nil || !slices.Equal(got, want) || warnings != nil {
			t.Errorf("%s: got %v, %v, %v", name, got, warnings, err)
		}
	}
}

const fileInPackets = "2 0.5\n10 1\n"

func TestTinySizesWithoutAUnitGetAWarning(t *testing.T) {
	_, warnings, _ := readSizes("f", strings.NewReader(fileInPackets), "")
	if len(warnings) != 1 || !strings.Contains(warnings[0], "packets") {
		t.Errorf("got the warnings %q, want one about packets", warnings)
	}
}

func TestAFirstShareAboveZeroIsAPointMass(t *testing.T) {
	sizes, warnings, _ := readSizes("f", strings.NewReader(fileInPackets), unitPackets)
	if warnings != nil {
		t.Errorf("got the warnings %q", warnings)
	}
	got := [3]float64{sizes.Mean(), sizes.Quantile(0.1), sizes.Quantile(0.75)}
	want := [3]float64{4 * bytesPerPacket, 2 * bytesPerPacket, 6 * bytesPerPacket}
	if got != want {
		t.Errorf("the mean and two quantiles are %v, want %v", got, want)
	}
}

func TestWebSearchHasItsKnownMean(t *testing.T) {
	if mean := BuiltIn("Web-Search").Mean(); math.Abs(mean-1_711_250) > 1e-3 {
		t.Errorf("web search has a mean of %v", mean)
	}
}

func TestBadSizesAreRefusedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"sizes\n":                  "f has no sizes",
		"10 0.5\n20 0.9\n":         "f:2: the shares end at 0.9",
		"10 0.5\n5 1\n":            "f:2: the size or the share is below that of line 1",
		"0.5 10\n1 20\n":           "in the last column",
		"10 0.5\n20 1 1\n":         "f:2: expected 2 numbers and found 3",
		"10 0.5\nmore\n":           `f:2: "more" is not a number`,
		"10KB 0.5\n20 1\n":         `f:1: "10KB" is not a number`,
		"1,500 0.5\n":              "could be decimal or mark thousands",
		"1.500;0,5\n":              "both points and commas",
		"0 1\n":                    "almost empty",
		"1\x000\x00":               "save it as UTF-8",
		strings.Repeat("1", 2<<20): "f:1: the line is longer",
	} {
		_, _, err := readSizes("f", strings.NewReader(text), "")
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzSizes(f *testing.F) {
	f.Add([]byte(plainFile))
	f.Add([]byte("title\n5\n1;1;50%\n2;1;100%"))
	f.Fuzz(func(t *testing.T, text []byte) {
		sizes, _, err := readSizes("f", bytes.NewReader(text), "")
		if err != nil {
			if !input.IsBad(err) {
				t.Errorf("the error %q is not marked as bad input", err)
			}
			return
		}
		const rounding = 1.001
		meanIsInRange := sizes.Quantile(0) <= sizes.Mean()*rounding && sizes.Mean() <= sizes.Quantile(1)*rounding
		quantilesRise := sizes.Quantile(0.3) <= sizes.Quantile(0.6)
		if !meanIsInRange || !quantilesRise {
			t.Errorf("%v is not a distribution", sizes)
		}
	})
}
