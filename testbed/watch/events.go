package watch

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"volur/service/localize"
	"volur/switchd/control"
)

// Event is a difference between two frames.
type Event struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	// Subject is the same for all events of one thing, and Text is for people.
	Subject string               `json:"subject"`
	Text    string               `json:"text"`
	Fault   *control.FaultStatus `json:"fault,omitempty"`
	Suspect *localize.Suspect    `json:"suspect,omitempty"`
	Link    *control.Link        `json:"link,omitempty"`
}

// Events returns what has happened between two frames. From the zero Frame, that is all that is amiss now.
func Events(before, now Frame) []Event {
	events := slices.Concat(daemonEvents(before, now), faultEvents(before.Faults, now.Faults), linkEvents(before.Links, now.Links), suspectEvents(before.Suspects, now.Suspects))
	if before.Warning == "" && now.Warning != "" {
		events = append(events, Event{Kind: "unfaithful", Subject: "run", Text: now.Warning})
	} else if before.Warning != "" && now.Warning == "" {
		events = append(events, Event{Kind: "faithful", Subject: "run", Text: "The run is faithful again."})
	}
	for i := range events {
		events[i].Time = now.Time
	}
	return events
}

func daemonEvents(before, now Frame) (events []Event) {
	for _, name := range slices.Sorted(maps.Keys(before.Daemons)) {
		if now.Daemons[name] != before.Daemons[name] {
			events = append(events, Event{Kind: "daemon_died", Subject: name, Text: name + " has died"})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(now.Daemons)) {
		if now.Daemons[name] != before.Daemons[name] && before.Daemons != nil {
			events = append(events, Event{Kind: "daemon_started", Subject: name, Text: name + " is back"})
		}
	}
	return events
}

func faultEvents(before, now []control.FaultStatus) (events []Event) {
	add := func(kind string, in, notIn []control.FaultStatus) {
		for _, f := range in {
			text := control.Describe(f.Fault) // a lab on many machines uses an ID again
			isSame := func(other control.FaultStatus) bool {
				return other.ID == f.ID && other.Active && control.Describe(other.Fault) == text
			}
			if f.Active && !slices.ContainsFunc(notIn, isSame) {
				events = append(events, Event{Kind: kind, Subject: fmt.Sprint("fault ", f.ID), Text: text, Fault: &f})
			}
		}
	}
	add("fault_ended", before, now)
	add("fault_began", now, before)
	return events
}

func suspectEvents(before, now []localize.Suspect) (events []Event) {
	add := func(kind string, in, notIn []localize.Suspect) {
		for _, s := range in {
			if !slices.ContainsFunc(notIn, func(other localize.Suspect) bool { return other.Component.String() == s.Component.String() }) {
				events = append(events, Event{Kind: kind, Subject: s.Component.String(), Text: s.String(), Suspect: &s})
			}
		}
	}
	add("suspect_cleared", before, now)
	add("suspect_named", now, before)
	return events
}

func linkEvents(before, now []Link) (events []Event) {
	for i, link := range now {
		was := link.Link
		was.Up = true
		if i < len(before) {
			was = before[i].Link
		}
		add := func(kind, text string) {
			events = append(events, Event{Kind: kind, Subject: "link " + link.Name(), Text: "link " + link.Name() + text, Link: &link.Link})
		}
		if was.Up != link.Up {
			state := "down"
			if link.Up {
				state = "up"
			}
			add("link_"+state, " is "+state)
		}
		was.Up = link.Up
		if !reflect.DeepEqual(was, link.Link) {
			add("link_changed", fmt.Sprintf(" has %v and %v", link.Rate, link.Delay))
		}
	}
	return events
}
