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

// Event is one change between two snapshots.
type Event struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	// Subject names what changed. It is the same in all events about one fault, suspect, link or daemon.
	Subject string `json:"subject"`
	// Text describes the event for people.
	Text string `json:"text"`

	// At most one of these is set, according to Kind.
	Fault   *control.FaultStatus `json:"fault,omitempty"`
	Suspect *localize.Suspect    `json:"suspect,omitempty"`
	Link    *control.Link        `json:"link,omitempty"`
}

// Events returns the changes between two snapshots. If before is the zero Snapshot, it returns everything
// that is wrong in after.
func Events(before, after Snapshot) []Event {
	events := slices.Concat(
		daemonEvents(before.Daemons, after.Daemons),
		faultEvents("fault_ended", before.Faults, after.Faults),
		faultEvents("fault_began", after.Faults, before.Faults),
		linkEvents(before.Links, after.Links),
		suspectEvents("suspect_cleared", before.Suspects, after.Suspects),
		suspectEvents("suspect_named", after.Suspects, before.Suspects),
		faithfulnessEvents(before.Warning, after.Warning),
	)
	for i := range events {
		events[i].Time = after.Time
	}
	return events
}

// daemonEvents compares the daemons' process IDs. A daemon with a new ID has both died and started.
func daemonEvents(before, after map[string]int) (events []Event) {
	if before == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(before)) {
		if after[name] != before[name] {
			events = append(events, Event{Kind: "daemon_died", Subject: name, Text: name + " has died"})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(after)) {
		if after[name] != before[name] {
			events = append(events, Event{Kind: "daemon_started", Subject: name, Text: name + " is back"})
		}
	}
	return events
}

// faultEvents returns an event of a kind for each fault that is active in faults but not in others.
func faultEvents(kind string, faults, others []control.FaultStatus) (events []Event) {
	for _, fault := range faults {
		// A distributed lab reuses IDs, so the descriptions are compared too.
		text := control.Describe(fault.Fault)
		isSame := func(other control.FaultStatus) bool {
			return other.Active && other.ID == fault.ID && control.Describe(other.Fault) == text
		}
		if fault.Active && !slices.ContainsFunc(others, isSame) {
			subject := fmt.Sprint("fault ", fault.ID)
			events = append(events, Event{Kind: kind, Subject: subject, Text: text, Fault: &fault})
		}
	}
	return events
}

// suspectEvents returns an event of a kind for each suspect that is in suspects but not in others.
func suspectEvents(kind string, suspects, others []localize.Suspect) (events []Event) {
	for _, suspect := range suspects {
		subject := suspect.Component.String()
		isSame := func(other localize.Suspect) bool { return other.Component.String() == subject }
		if !slices.ContainsFunc(others, isSame) {
			events = append(events, Event{Kind: kind, Subject: subject, Text: suspect.String(), Suspect: &suspect})
		}
	}
	return events
}

func linkEvents(before, after []Link) (events []Event) {
	for i, link := range after {
		// A link that has not been seen before counts as having been up, with the same settings.
		previous := link.Link
		previous.Up = true
		if i < len(before) {
			previous = before[i].Link
		}

		switch {
		case link.Up && !previous.Up:
			events = append(events, linkEvent("link_up", link, "is up"))
		case !link.Up && previous.Up:
			events = append(events, linkEvent("link_down", link, "is down"))
		}

		previous.Up = link.Up // so that only the settings can differ
		if !reflect.DeepEqual(previous, link.Link) {
			description := fmt.Sprintf("has %v and %v", link.Rate, link.Delay)
			events = append(events, linkEvent("link_changed", link, description))
		}
	}
	return events
}

func linkEvent(kind string, link Link, description string) Event {
	subject := "link " + link.Name()
	return Event{Kind: kind, Subject: subject, Text: subject + " " + description, Link: &link.Link}
}

func faithfulnessEvents(warningBefore, warningAfter string) []Event {
	switch {
	case warningBefore == "" && warningAfter != "":
		return []Event{{Kind: "unfaithful", Subject: "run", Text: warningAfter}}
	case warningBefore != "" && warningAfter == "":
		return []Event{{Kind: "faithful", Subject: "run", Text: "The run is faithful again."}}
	}
	return nil
}
