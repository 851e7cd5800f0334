package bpf

import (
	"fmt"

	"github.com/vishvananda/netlink"
)

// stitchPriority has the labels go on after the host programs have seen a packet, whether those are on tcx or clsact.
const stitchPriority = filterPriority + 1

// Stack is the labels of a stitch.
type Stack = stitchStack

// Stitcher is the program that puts labels on, and its table.
type Stitcher struct {
	Stacks  Table[Stack]
	objects stitchObjects
}

// LoadStitcher loads it, attached to nothing.
func LoadStitcher() (*Stitcher, error) {
	s := new(Stitcher)
	if err := loadStitchObjects(&s.objects, nil); err != nil {
		return nil, fmt.Errorf("load the program for labels: %w", err)
	}
	s.Stacks.table = s.objects.Stacks
	return s, nil
}

// Attach puts it on an interface of the calling thread's namespace, in place of an earlier one.
func (s *Stitcher) Attach(device netlink.Link) error {
	_, egress := tcHooksOf(device)
	return egress.filter(s.objects.VolurStitch, stitchPriority, "stitch")
}

// DetachStitcher takes any off.
func DetachStitcher(device netlink.Link) error {
	_, egress := tcHooksOf(device)
	if filter, _ := egress.filterAt(stitchPriority); filter != nil {
		return netlink.FilterDel(filter)
	}
	return nil
}

// Close lets go of it. Where it is attached it goes on working.
func (s *Stitcher) Close() error { return s.objects.Close() }
