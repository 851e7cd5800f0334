package naming

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"volur/topo/format"
)

// Package e2e checks these forms against the programs themselves.
func TestANodeIsListedUnderTheNamesThatProgramsLookUp(t *testing.T) {
	for node, want := range map[string][]string{
		"h1":       {"h1"},
		"Web_1":    {"Web_1"},
		"New York": {"New-York"},
		"Þór":      {"Þór", "xn--r-uga6a"},
		"Straße":   {"Straße", "xn--strae-oqa", "strasse"},
		"a/b":      {"a/b"},
	} {
		if got := LookupNames(node); !slices.Equal(got, want) {
			t.Errorf("%s is listed as %q, want %q", node, got, want)
		}
	}
}

func lookupWarningsOf(t *testing.T, hosts ...string) []string {
	var names, links string
	for _, host := range hosts {
		names += strconv.Quote(host) + ", "
		links += "[" + strconv.Quote(host) + ", tor], "
	}
	text := "{version: 1, switches: [tor], hosts: [" + names + "], links: [" + links + "]}"
	topology, err := format.Read("t.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return LookupWarnings(topology)
}

func TestHostNamesThatDoNotResolveEverywhereGetAWarning(t *testing.T) {
	if got := lookupWarningsOf(t, "h1", "Þór", "Straße", "東京", "שלום", "a_b", "ab--c", "db.eu", "1a"); got != nil {
		t.Errorf("got %q", got)
	}
	for host, want := range map[string]string{
		"TOR":       `is the same as "tor"`,
		"Straße":    `is the same as "strasse"`,
		"17":        "reads as an IPv4 address",
		"0x1f.2":    "reads as an IPv4 address",
		"localhost": "stands for the loopback",
		"New York":  `resolves only as "New-York"`,
		"a:b":       "not a plain domain name",
		"a..b":      "not a plain domain name",
		"☃":         "not a plain domain name",
		"1שלום":     "not a plain domain name",
	} {
		got := lookupWarningsOf(t, host, "strasse")
		if len(got) == 0 || !strings.Contains(got[0], want) || !strings.Contains(got[0], "10.0.1.2") {
			t.Errorf("%s: got %q, want %q", host, got, want)
		}
	}
	if got := lookupWarningsOf(t, "1", "2", "3", "4", "5", "6"); len(got) != 4 || !strings.HasPrefix(got[3], "3 more") {
		t.Errorf("got %q", got)
	}
}
