package lab

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"volur/internal/input"
	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/topo/graph"
)

// programFolder is where a machine keeps our copy of the program, since /run may forbid running one.
const programFolder = "/var/lib/volur"

// A spread is how a lab lies on several machines. Each has a part, which is a lab of its own there.
// The first also runs the service.
type spread struct {
	// ID tells it from another lab of its name.
	ID            string                 `json:"id"`
	Logins        []*fleet.Login         `json:"logins"`
	Placement     *fleet.Placement       `json:"placement"`
	Encapsulation underlay.Encapsulation `json:"encapsulation"`
	Keepalive     time.Duration          `json:"keepalive_ns"`
	// Key is that of keepalives. Link n has that plus n, counting from 1.
	Key uint32 `json:"key"`
}

// planSpread places the nodes, and leaves out the machines that get none.
func (p *Plan) planSpread(file string) error {
	list, err := fleet.Load(file)
	if err != nil {
		return err
	}
	placement, err := fleet.Place(p.config.Topology, list.Machines)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	p.spread = &spread{Placement: placement, Encapsulation: cmp.Or(p.config.Encapsulation, list.Encapsulation), Keepalive: list.Keepalive}
	isUsed := map[int]bool{}
	for _, link := range p.config.Topology.Links {
		for _, end := range link.Ends {
			isUsed[placement.MachineOf(end.Node)] = isUsed[placement.MachineOf(end.Node)] || !p.config.Topology.IsExternal(end.Node)
		}
	}
	renumbered := make([]int, len(list.Machines))
	for index, m := range list.Machines {
		renumbered[index] = len(p.spread.Logins)
		if isUsed[index] {
			p.spread.Logins = append(p.spread.Logins, &fleet.Login{Machine: m, SSHConfig: list.SSHConfig})
		}
	}
	if len(p.spread.Logins) == 0 {
		return input.Errorf("every node is external, so the machines have nothing to run: leave some to the lab")
	}
	for _, machines := range [][]int{placement.Switches, placement.Hosts} {
		for i, machine := range machines {
			machines[i] = min(renumbered[machine], len(p.spread.Logins)-1) // an external node may be on any
		}
	}
	p.config.Encapsulation = p.spread.Encapsulation
	p.config.Keepalive = p.spread.Keepalive
	return nil
}

// neighboursOf returns the machines that one has tunnels to.
func (s *spread) neighboursOf(t *graph.Topology, machine int) (neighbours []int) {
	for i := range t.Links {
		ends := []int{s.Placement.MachineOf(t.Links[i].Ends[0].Node), s.Placement.MachineOf(t.Links[i].Ends[1].Node)}
		if side := slices.Index(ends, machine); side >= 0 && s.isTunnelled(t, &t.Links[i]) && !slices.Contains(neighbours, ends[1-side]) {
			neighbours = append(neighbours, ends[1-side])
		}
	}
	return neighbours
}

// drawIdentity draws what tells this lab's tunnels, programs and connections from any other's.
func (s *spread) drawIdentity(lab string) {
	var random [5]byte
	_, _ = rand.Read(random[:]) // never fails
	s.ID = fmt.Sprintf("%x", random[:4])
	s.Key = uint32(random[4]) << 24
	for i, login := range s.Logins {
		login.Tag = fmt.Sprint(s.ID, "-", i)
		login.Binary = filepath.Join(programFolder, lab+"-"+login.Tag)
	}
}

func (s *spread) hangUp() {
	fleet.Each(s.Logins, func(_ int, login *fleet.Login) error {
		login.Disconnect()
		return nil
	})
}

// spreadFolder holds the record of a lab that lies on other machines.
func spreadFolder(lab string) string { return filepath.Join(fleet.StateFolder(), lab) }

// IsSpread reports whether the lab of that name lies on other machines.
func IsSpread(name string) bool {
	_, err := os.Stat(spreadFolder(name))
	return err == nil
}

func spreadNames() (names []string) {
	folders, _ := os.ReadDir(fleet.StateFolder()) // it is there only while it has some
	for _, folder := range folders {
		names = append(names, folder.Name())
	}
	return names
}

// downSpread removes the parts. The record stays for as long as one may be left, and notes those that are gone.
func (r *record) downSpread() error {
	errs := fleet.Each(r.Spread.Logins, func(_ int, login *fleet.Login) error {
		if slices.Contains(r.Cleared, login.Name) {
			return nil
		}
		defer login.Disconnect()
		return login.Uninstall(context.Background(), partRole, "down", r.Name, r.Spread.ID)
	})
	err := errors.Join(errs...)
	if err == nil {
		return Forget(r.Name)
	}
	r.Cleared = nil
	for i, login := range r.Spread.Logins {
		if errs[i] == nil {
			r.Cleared = append(r.Cleared, login.Name)
		}
	}
	const advice = "%w\nLab %s is removed from the other machines. Run `volur down --lab %[2]s` again later, or add --forget if what is left is gone for good"
	return errors.Join(fmt.Errorf(advice, err, r.Name), r.save())
}

// Forget drops the record of a lab on other machines, whatever is left on them.
func Forget(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	err := os.RemoveAll(spreadFolder(name))
	_ = os.Remove(fleet.StateFolder()) // stays while it has other labs
	return err
}
