package dataplane

import "volur/dataplane/drop"

// Reason is why a frame was dropped.
type Reason = drop.Reason

// The drops that are counted outside the plane.
const (
	Foreign  = drop.Foreign
	Veth     = drop.Veth
	Underlay = drop.Underlay
)
