package bpf

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

// stitchHook returns the hook of the stitch program, which runs after the host programs.
func stitchHook(device netlink.Link) tcHook {
	hook := egressHook(device)
	hook.priority = hostPriority + 1
	hook.filterName = stitchProgVolurStitch
	hook.isOurs = isStitchProgram
	return hook
}

func isStitchProgram(name string) bool { return name == stitchProgVolurStitch }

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
// It uses clsact if the host programs do, since all of tcx runs before clsact.
func (s *Stitcher) Attach(device netlink.Link) error {
	return stitchHook(device).replace(s.objects.VolurStitch, egressHook(device).inspect().isFilter)
}

// HasStitcher reports whether an interface has the stitch program, attached in the same way as the host programs.
func HasStitcher(device netlink.Link) bool {
	stitcher := stitchHook(device).inspect()
	host := egressHook(device).inspect()
	return stitcher.isAttached && (!host.isAttached || stitcher.isFilter == host.isFilter)
}

// DetachStitcher takes the stitch program off an interface, if it is attached.
func DetachStitcher(device netlink.Link) error {
	return stitchHook(device).detach()
}

// Close releases the program. Where it is attached it keeps working.
func (s *Stitcher) Close() error { return s.objects.Close() }
