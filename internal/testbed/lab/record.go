package lab

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"time"

	"volur/internal/dataplane"
	"volur/internal/switchd/control"
	"volur/internal/topo/balance"
	"volur/internal/topo/forward"
)

const recordVersion = 1

// Host is a host of a lab.
type Host struct {
	Name      string     `json:"name"`
	IP        netip.Addr `json:"ip"`
	IP6       netip.Addr `json:"ip6"`
	Namespace string     `json:"netns"`
	Interface string     `json:"interface"`
	Switch    string     `json:"switch"`
	// Hostd says whether it takes part in accounting and rerouting.
	Hostd bool `json:"hostd"`
}

// Switch is a switch of a lab.
type Switch struct {
	Name  string            `json:"name"`
	IP    netip.Addr        `json:"ip"`
	IP6   netip.Addr        `json:"ip6"`
	Hash  forward.Function  `json:"hash"`
	Group forward.GroupKind `json:"group"`
}

// Description is what stays the same while a lab runs.
type Description struct {
	Name     string    `json:"name"`
	Topology string    `json:"topology"`
	Created  time.Time `json:"created,omitzero"`
	Scale    int       `json:"scale"`
	Wire     string    `json:"wire"`
	Balance  string    `json:"balance"`
	Workers  int       `json:"workers"`
	// Balancing is left out unless switches measure congestion.
	Balancing balance.Settings `json:"balancing,omitzero"`
	// Congestion is "" for the machine's.
	Congestion string `json:"congestion"`
	// NoDissemination says that the hosts keep the first state.
	NoDissemination bool `json:"no_dissemination,omitempty"`
	// Namespace holds switchd and its ends of the veths.
	Namespace string   `json:"netns"`
	Hosts     []Host   `json:"hosts"`
	Switches  []Switch `json:"switches"`
}

// Info is a lab as it is now.
type Info struct {
	Description
	// State is "running", "broken" if a part has died or is missing, or "planned".
	State string `json:"state"`
	// PIDs are those of the daemons that live.
	PIDs []int `json:"pids"`
	// Daemons has the same by name.
	Daemons map[string]int `json:"daemons"`
	control.Status
}

// A record is what Up leaves in the lab's folder, beside the topology and switchd's config.
type record struct {
	FormatVersion int `json:"format_version"`
	Description
	Daemons []process `json:"daemons"` // as last started by Up or Restart
}

func (p *Plan) describe() Description {
	t := p.config.Topology
	d := Description{
		Name: p.name, Topology: t.Name, Scale: p.config.Scale, Wire: p.wire, Balance: p.balance,
		Workers: p.config.Workers, Congestion: p.congestion, NoDissemination: p.service.NoDissemination, Namespace: fabricNamespace(p.name),
	}
	if p.config.Balance != dataplane.BalanceOff {
		d.Balancing = p.config.Balancing.Completed()
	}
	served := map[string]bool{}
	for _, host := range p.hostd.Hosts {
		served[host.Name] = true
	}
	for i, host := range t.Hosts {
		addrs := t.HostAddrs(i)
		d.Hosts = append(d.Hosts, Host{host.Name, addrs.V4, addrs.V6, hostNamespace(p.name, host.Name), hostInterface, t.Switches[host.Switch].Name, served[host.Name]})
	}
	for i, sw := range t.Switches {
		addrs := t.SwitchAddrs(i)
		d.Switches = append(d.Switches, Switch{sw.Name, addrs.V4, addrs.V6, sw.Hash.Function, sw.Group})
	}
	return d
}

// Info returns what Up would make.
func (p *Plan) Info() Info {
	return Info{Description: p.describe(), State: "planned", PIDs: []int{}, Daemons: map[string]int{}, Status: plannedStatus(p.config.Topology, true)}
}

func (r *record) save() error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	draft := fileOf(r.Name, recordFile+".new")
	if err := os.WriteFile(draft, data, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, fileOf(r.Name, recordFile))
}

func loadRecord(lab string) (r record, err error) {
	data, err := os.ReadFile(fileOf(lab, recordFile))
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err == nil && r.FormatVersion != recordVersion {
		err = fmt.Errorf("its record has format version %d, and this volur reads version %d", r.FormatVersion, recordVersion)
	}
	return r, err
}
