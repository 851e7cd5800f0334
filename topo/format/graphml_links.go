package format

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

var (
	carrierName = regexp.MustCompile(`(?i)(?:\b|x)(OC|STM|DS|T|E)[- ]?(\d{1,3})c?\b`)
	rateInLabel = regexp.MustCompile(`(?i)(\d+(?:[.,]\d+)?) ?([KMGT])(?:bps|bits?|b/s|b|ig|ige|be|e)?\b`)
	multiplier  = regexp.MustCompile(`(?i)^(\d{1,3}) ?[x×*]`)
	// digitalSignals is in bits a second.
	digitalSignals = map[string]units.Rate{"T1": 1_544_000, "DS1": 1_544_000, "T3": 44_736_000, "DS3": 44_736_000, "E1": 2_048_000, "E3": 34_368_000}
)

// rateOf returns 0 if the edge has none.
func rateOf(e item) (units.Rate, error) {
	given := cmp.Or(e.data["rate"], e.data["bandwidth"], e.data["capacity"])
	switch _, notBare := units.ParseNumber("rate", given); {
	case e.data["linkspeedraw"] != "":
		bits, err := units.ParseNumber("rate", e.data["linkspeedraw"])
		if err != nil || bits == 0 {
			return 0, err
		}
		return units.ParseRate(strconv.FormatFloat(bits, 'f', 0, 64) + "bit")
	case notBare == nil:
		return 0, input.Errorf("the rate %q has no unit, and could be in bits or in Mbit/s: write it like %[2]sMbit, or name the key LinkSpeedRaw for bits", given, given)
	case given != "":
		return units.ParseRate(given)
	}
	return cmp.Or(rateIn(e.data["linkspeed"]+e.data["linkspeedunits"]), rateIn(e.data["linklabel"]), rateIn(e.data["linktype"])), nil
}

// rateIn reads free text, as the Topology Zoo's labels are.
func rateIn(label string) (rate units.Rate) {
	const oc1 = 51_840_000
	if parts := carrierName.FindStringSubmatch(label); parts != nil {
		level, _ := strconv.Atoi(parts[2])
		kind := strings.ToUpper(parts[1])
		rate = cmp.Or(digitalSignals[kind+parts[2]], units.Rate(level)*oc1*map[string]units.Rate{"OC": 1, "STM": 3}[kind])
	}
	if parts := rateInLabel.FindStringSubmatch(label); parts != nil && rate == 0 {
		rate, _ = units.ParseRate(parts[1] + parts[2] + "bit") // it then has none
	}
	if parts := multiplier.FindStringSubmatch(label); parts != nil {
		times, _ := strconv.Atoi(parts[1])
		rate, _ = units.ParseRate(fmt.Sprint(int64(rate)*int64(times), "bit"))
	}
	return rate
}

// delayOf also says whether that is "given", or from "places".
func delayOf(e, a, b item) (delay time.Duration, source string, err error) {
	const earthRadiusKM, perKM = 6371, 5 * time.Microsecond
	if given := cmp.Or(e.data["delay"], e.data["latency"]); given != "" {
		delay, err = units.ParseDuration(given)
		return delay, "given", err
	}
	var angles []float64
	for _, text := range []string{a.data["latitude"], a.data["longitude"], b.data["latitude"], b.data["longitude"]} {
		degrees, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
		if err != nil {
			degrees = math.NaN()
		}
		angles = append(angles, degrees*math.Pi/180)
	}
	if slices.ContainsFunc(angles, func(angle float64) bool { return !(math.Abs(angle) <= 2*math.Pi) }) {
		return 0, "", nil
	}
	cosine := math.Sin(angles[0])*math.Sin(angles[2]) + math.Cos(angles[0])*math.Cos(angles[2])*math.Cos(angles[1]-angles[3])
	return time.Duration(math.Acos(max(-1, min(1, cosine))) * earthRadiusKM * float64(perKM)).Round(time.Microsecond), "places", nil
}
