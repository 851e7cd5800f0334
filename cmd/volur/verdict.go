package main

import (
	"fmt"
	"math"
	"strings"
	"time"

	"volur/internal/input/units"
	"volur/service/localize"
)

// maxNamesListed is how many components or pairs a line of a verdict names before it gives a count.
const maxNamesListed = 4

// printVerdict prints what a verdict has found, and then what it rests on.
func printVerdict(p *printer, verdict localize.Verdict) {
	if len(verdict.Suspects) == 0 {
		p.line("%s", headline(verdict))
	} else {
		p.row("SUSPECT", "LOSS", "EVIDENCE", "CANNOT BE TOLD FROM")
	}
	for _, suspect := range verdict.Suspects {
		alternatives := strings.Join(namesOf(suspect.Alternatives), "; ")
		p.row(suspect.Component, units.RoughPercent(suspect.Loss), rounded(suspect.Evidence), alternatives)
	}
	for _, suspect := range verdict.Suspects {
		if scope := suspect.Scope(); scope != "" {
			p.line("At %v, the loss is %s.", suspect.Component, scope)
		}
	}

	for _, d := range verdict.Delayed {
		p.line("Delayed: %s takes %v longer than the topology says.",
			eitherOf(d.Component, d.Alternatives), d.Added.Round(100*time.Microsecond))
	}
	for _, suspect := range verdict.Unconfirmed {
		p.line("Unconfirmed: %s of the packets are lost at %s. %s", units.RoughPercent(suspect.Loss),
			eitherOf(suspect.Component, suspect.Alternatives), whyUnconfirmed(verdict, suspect))
	}
	for _, c := range verdict.Congested {
		p.line("Congestion, which is no fault: %v loses %s, and %s of the probes met a queue there.",
			c.Component, units.RoughPercent(c.Loss), units.RoughPercent(c.Queued))
	}
	printBasis(p, verdict.Basis)
}

// headline sums up a verdict without suspects. It says that nothing is suspected only if that is the whole story.
func headline(verdict localize.Verdict) string {
	basis := verdict.Basis
	judged := basis.Directions - basis.UnjudgedCount
	switch {
	case len(verdict.Unconfirmed) > 0 || basis.Losses.Unplaced > 0:
		return "Packets are being lost, but no fault can be named so far."
	case len(verdict.Delayed) > 0:
		return "No link is suspected of losing packets."
	case judged == 0:
		return "Nothing can be judged: too few packets have been counted."
	case basis.UnjudgedCount > 0:
		return fmt.Sprintf("Nothing is suspected on the %s that can be judged.", counted(judged, "link direction"))
	}
	return "Nothing is suspected."
}

func whyUnconfirmed(verdict localize.Verdict, suspect localize.Suspect) string {
	switch {
	case verdict.Basis.Probes == 0 || verdict.Method == localize.Passive:
		return "Without probes, that may be congestion."
	case suspect.SparesProbes:
		return "Probes get through, so it may be a rule for some ports, or short overflows of a queue."
	case suspect.Kind == localize.Host:
		return "That may be its firewall, which drops probes."
	}
	return "Probes have yet to tell whether that is a fault or congestion."
}

func printBasis(p *printer, basis localize.Basis) {
	if basis.Packets+basis.Probes == 0 {
		return
	}
	if worst := basis.WorstUnplaced; worst != nil {
		p.line("Not placed: %s lost packets. The worst path, from %s to %s, lost %s of %s.",
			grouped(basis.Losses.Unplaced), worst.Src, worst.Dst, grouped(worst.Lost), grouped(worst.Sent))
	}

	p.line("")
	p.line("Counted: %s TCP packets and %s probes, on %s.",
		grouped(basis.Packets), grouped(basis.Probes), counted(basis.Paths, "path"))
	if losses := describeLosses(basis.Losses); losses != "" {
		p.line("Lost: %s.", losses)
	}
	if background := basis.Background; background.Mean > 0 {
		p.line("Background: a link direction loses %s, with a spread of %s.",
			units.RoughPercent(background.Mean), units.RoughPercent(background.Spread))
	}
	if basis.UnjudgedCount > 0 {
		var names []string
		for _, c := range basis.Unjudged[:min(len(basis.Unjudged), maxNamesListed)] {
			names = append(names, strings.Join(c.Nodes, " to "))
		}
		if more := basis.UnjudgedCount - len(names); more > 0 {
			names = append(names, fmt.Sprintf("and %d more", more))
		}
		p.line("Not judged, with under %d packets: %d of %s (%s).", localize.MinPacketsToJudge,
			basis.UnjudgedCount, counted(basis.Directions, "link direction"), strings.Join(names, ", "))
	}
}

func describeLosses(losses localize.Losses) string {
	var phrases []string
	add := func(packets float64, cause string) {
		if math.Round(packets) > 0 {
			phrases = append(phrases, grouped(packets)+" "+cause)
		}
	}
	add(losses.Suspects, "at suspects")
	add(losses.Unconfirmed, "unconfirmed")
	add(losses.Ended, "to faults that have ended")
	add(losses.Congestion, "to congestion or announced changes")
	add(losses.Background, "to the background")
	add(losses.Unplaced, "not placed")
	return strings.Join(phrases, ", ")
}

func namesOf(components []localize.Component) (names []string) {
	for _, c := range components {
		names = append(names, c.String())
	}
	return names
}

// eitherOf names a component and the first few of its alternatives.
func eitherOf(c localize.Component, alternatives []localize.Component) string {
	names := namesOf(append([]localize.Component{c}, alternatives...))
	if len(names) > maxNamesListed {
		names = append(names[:maxNamesListed-1], fmt.Sprintf("%d others", len(names)-maxNamesListed+1))
	}
	return strings.Join(names, " or ")
}

// grouped formats a number with no decimals, and with commas between the thousands.
func grouped(number float64) string {
	text := rounded(number)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
