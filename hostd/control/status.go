package control

import (
	"time"

	"volur/service/localize"
)

// Status is what a hostd reports about itself.
type Status struct {
	// Version is the service's version of the switch state that the hostd holds.
	Version uint64 `json:"version"`
	// SwitchVersion is the highest of the switches' own versions in that state.
	SwitchVersion uint64 `json:"switch_version"`
	// Reroute is true if connections that stall are moved.
	Reroute bool `json:"reroute"`
	// Entries counts the entries of each BPF map. Its keys are "flows", "aliases", "placements", "plans" for the way
	// sets, and "fans" for the port tables.
	Entries  map[string]int `json:"entries"`
	Counters Counters       `json:"counters"`
	// Detached says, for each host that lacks the host programs, why they cannot be attached.
	Detached map[string]string `json:"detached,omitempty"`
}

// Counters is what a hostd and its host programs have counted, over all its hosts.
type Counters struct {
	// Connections counts the connections that have been tracked, with each end counted on its own.
	Connections uint64 `json:"connections"`
	// TableFull counts the packets that went by plain ECMP because there was no room to track their connection.
	TableFull uint64 `json:"table_full"`
	// Unplaced counts the new connections for which a placement had no free port.
	Unplaced uint64 `json:"unplaced"`
	// LegsLost counts the legs whose counts were lost because hostd did not read them in time.
	LegsLost uint64 `json:"legs_lost"`
	// Moves counts the moves of connections that had stalled.
	Moves uint64 `json:"moves"`
	// MovesUndone counts the moves that were undone because the old path was only slow.
	MovesUndone uint64 `json:"moves_undone"`
	// AgreementsFailed counts the times that a connection got no backup paths, because the other end did not agree or
	// a BPF map was full.
	AgreementsFailed uint64 `json:"agreements_failed"`
	// RejectedUpdates counts the update datagrams that were forged or belonged to another session.
	RejectedUpdates uint64 `json:"rejected_updates"`
	// StaleUpdates counts the update datagrams that came twice or too late.
	StaleUpdates uint64 `json:"stale_updates"`
	// Queries counts the requests for congestion feedback that were sent to ToRs.
	Queries uint64 `json:"queries"`
	// NoPortTable counts the packets that went by plain ECMP because the BPF map of port tables was full.
	NoPortTable uint64 `json:"unfanned"`
	// Reattached counts the times that a host was found without the host programs, and got them again.
	Reattached uint64 `json:"reattached"`
}

// ReceivedVerdict is a verdict that a hostd has received from the service.
type ReceivedVerdict struct {
	// Age is how long ago the hostd received it.
	Age      time.Duration      `json:"age_ns"`
	Suspects []localize.Suspect `json:"suspects"`
}
