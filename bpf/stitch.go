package bpf

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

// stitchPriority makes the stitch program run after the host programs, whether they use tcx or clsact.
const stitchPriority = hostPriority + 1

// Stack is the MPLS labels of a stitch, outermost first.
type Stack = stitchStack

// Stitcher is the program that pushes MPLS labels onto a host's packets, and its map.
type Stitcher struct {
	// Stacks has the labels for each stitch. In a key, a port of 0 matches any port.
	Stacks Map[Stack]

	objects stitchObjects
}

// LoadStitcher loads the stitch program, without attaching it.
func LoadStitcher() (*Stitcher, error) {
	var objects stitchObjects
	if err := loadStitchObjects(&objects, nil); err != nil {
		return nil, fmt.Errorf("load the program that pushes MPLS labels: %w", err)
	}
	return &Stitcher{Stacks: Map[Stack]{objects.Stacks}, objects: objects}, nil
}

// Attach attaches the program to an interface of the calling thread's namespace, in place of any earlier Stitcher.
func (s *Stitcher) Attach(device netlink.Link) error {
	return egressHook(device).setFilter(s.objects.VolurStitch, stitchPriority, "stitch")
}

// DetachStitcher takes the stitch program off an interface, if it is attached.
func DetachStitcher(device netlink.Link) error {
	return egressHook(device).deleteFilter(stitchPriority)
}

// Close releases the program. Where it is attached it keeps working.
func (s *Stitcher) Close() error { return s.objects.Close() }
