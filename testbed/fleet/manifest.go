package fleet

import (
	"cmp"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/switchd/underlay"
)

// An rspec is what we need of a GENI manifest, as CloudLab gives it.
type rspec struct {
	XMLName xml.Name    `xml:"rspec"`
	Nodes   []rspecNode `xml:"node"`
	Links   []struct {
		Members []struct {
			ID string `xml:"client_id,attr"`
		} `xml:"interface_ref"`
	} `xml:"link"`
}

type rspecNode struct {
	ID     string `xml:"client_id,attr"`
	Sliver struct {
		Name string `xml:"name,attr"`
	} `xml:"sliver_type"`
	Interfaces []rspecInterface `xml:"interface"`
	Host       struct {
		IPv4 string `xml:"ipv4,attr"`
	} `xml:"host"`
	Logins []struct {
		Host string `xml:"hostname,attr"`
		Port string `xml:"port,attr"`
		User string `xml:"username,attr"`
	} `xml:"services>login"`
}

type rspecInterface struct {
	ID  string `xml:"client_id,attr"`
	MAC string `xml:"mac_address,attr"`
	IPs []struct {
		Address string `xml:"address,attr"`
	} `xml:"ip"`
}

func readManifest(path string, text []byte) (*List, error) {
	var spec rspec
	decoder := textfile.NewXMLDecoder(text)
	if err := decoder.Decode(&spec); err != nil {
		line, _ := decoder.InputPos()
		return nil, input.Errorf("%s:%d: this is no whole manifest (%w): save the experiment's Manifest tab, or what `geni-get manifest` prints", path, line, err)
	}
	l := &List{Skipped: []string{}, Encapsulation: underlay.GRE}
	spec.Nodes = slices.DeleteFunc(spec.Nodes, func(n rspecNode) bool {
		why := n.whyNoMachine()
		if why != "" {
			l.Skipped = append(l.Skipped, fmt.Sprintf("%s: %s", n.ID, why))
		}
		return why != ""
	})
	if len(spec.Nodes) == 0 {
		return nil, input.Errorf("%s has no node to log in to: give the manifest of an experiment that is ready, not its request", path)
	}
	lan := spec.largestLAN()
	for _, n := range spec.Nodes {
		m, err := n.machine(lan, len(spec.Nodes) > 1)
		err = cmp.Or(err, l.add(m))
		if err != nil {
			return nil, fmt.Errorf("%s: node %q: %w", path, n.ID, err)
		}
	}
	return l, nil
}

func (n *rspecNode) whyNoMachine() string {
	switch sliver := strings.ToLower(n.Sliver.Name); {
	case strings.Contains(sliver, "blockstore"):
		return "it is storage"
	case len(n.Logins) == 0:
		return "it has no login, like a switch"
	case len(n.Interfaces) > 0 && !slices.ContainsFunc(n.Interfaces, func(i rspecInterface) bool { return strings.Trim(i.MAC, "0:") != "" }):
		return "its interfaces have no MAC addresses, like a switch's"
	}
	return ""
}

// largestLAN returns the interfaces of the link that the most machines are on.
func (s *rspec) largestLAN() (largest map[string]bool) {
	nodeOf, most := map[string]string{}, 0
	for _, n := range s.Nodes {
		for _, i := range n.Interfaces {
			nodeOf[i.ID] = n.ID
		}
	}
	for _, link := range s.Links {
		members, nodes := map[string]bool{}, map[string]bool{}
		for _, member := range link.Members {
			if node, isMachine := nodeOf[member.ID]; isMachine {
				members[member.ID], nodes[node] = true, true
			}
		}
		if len(nodes) > most {
			largest, most = members, len(nodes)
		}
	}
	// Machines that each have a link of their own to a switch are on no link together.
	if most < 2 {
		return nil
	}
	return largest
}

var errControlOnly = errors.New("it is not on the experiment's LAN, and the control network must carry no lab's traffic: put all nodes on one LAN, as Volur's profile does")

func (n *rspecNode) machine(lan map[string]bool, needsLAN bool) (m Machine, err error) {
	m = Machine{Name: n.ID, Host: n.Logins[0].Host}
	if port := n.Logins[0].Port; port != "" && port != "22" {
		m.Port, err = strconv.Atoi(port)
		if err != nil || m.Port < 1 || m.Port >= 1<<16 {
			return m, input.Errorf("its login has the port %q: mend the manifest", port)
		}
	}
	for _, login := range n.Logins {
		if plainName.MatchString(login.User + "@host") {
			m.Users = append(m.Users, login.User)
		}
	}
	m.Control, _ = netip.ParseAddr(n.Host.IPv4) // a virtual machine may have none
	i := slices.IndexFunc(n.Interfaces, func(i rspecInterface) bool { return lan == nil || lan[i.ID] })
	if i < 0 && needsLAN {
		return m, input.Errorf("%w", errControlOnly)
	} else if i < 0 {
		return m, nil
	}
	mac, err := hex.DecodeString(strings.ReplaceAll(n.Interfaces[i].MAC, ":", ""))
	m.MAC = net.HardwareAddr(mac).String()
	if err != nil || len(mac) != 6 {
		return m, input.Errorf("its interface has the MAC address %q: give the manifest of an experiment that is ready", n.Interfaces[i].MAC)
	}
	for _, ip := range n.Interfaces[i].IPs {
		if addr, err := underlay.ParseAddress(ip.Address); err == nil && !m.Address.IsValid() {
			m.Address = addr
		}
	}
	if m.Address.IsValid() && m.Address == m.Control {
		return m, input.Errorf("%w", errControlOnly)
	}
	return m, nil
}
