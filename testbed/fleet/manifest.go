package fleet

import (
	"encoding/hex"
	"encoding/xml"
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

// An rspec holds the fields that Volur needs of a CloudLab manifest, which is a GENI resource specification (RSpec).
type rspec struct {
	XMLName xml.Name    `xml:"rspec"`
	Nodes   []rspecNode `xml:"node"`
	Links   []struct {
		Interfaces []struct {
			ID string `xml:"client_id,attr"`
		} `xml:"interface_ref"`
	} `xml:"link"`
}

type rspecNode struct {
	ID string `xml:"client_id,attr"`
	// Sliver is GENI's word for the kind of resource, such as a bare machine or a block store.
	Sliver struct {
		Name string `xml:"name,attr"`
	} `xml:"sliver_type"`
	Interfaces []rspecInterface `xml:"interface"`
	// Host has the node's address on the control network.
	Host struct {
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

var errNotOnLAN = input.Errorf("it is not on the experiment's LAN, and the control network must carry no lab's " +
	"traffic: put all nodes on one LAN, as Volur's profile does")

func readManifest(path string, text []byte) (*List, error) {
	var spec rspec
	decoder := textfile.NewXMLDecoder(text)
	if err := decoder.Decode(&spec); err != nil {
		line, _ := decoder.InputPos()
		return nil, input.Errorf("%s:%d: this is not a complete manifest (%w): "+
			"save the experiment's Manifest tab, or what `geni-get manifest` prints", path, line, err)
	}

	l := newList()
	spec.Nodes = slices.DeleteFunc(spec.Nodes, func(node rspecNode) bool {
		reason := node.reasonToSkip()
		if reason != "" {
			l.Skipped = append(l.Skipped, fmt.Sprintf("%s: %s", node.ID, reason))
		}
		return reason != ""
	})
	if len(spec.Nodes) == 0 {
		return nil, input.Errorf(
			"%s has no node to log in to: give the manifest of an experiment that is ready, not its request", path)
	}

	lan := spec.largestLAN()
	needsLAN := len(spec.Nodes) > 1
	for _, node := range spec.Nodes {
		m, err := node.machine(lan, needsLAN)
		if err == nil {
			err = l.add(m)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: node %q: %w", path, node.ID, err)
		}
	}
	return l, nil
}

// reasonToSkip says why a node cannot run a part of a lab. It returns "" if the node can.
func (n *rspecNode) reasonToSkip() string {
	hasMAC := func(i rspecInterface) bool { return strings.Trim(i.MAC, "0:") != "" }
	switch {
	case strings.Contains(strings.ToLower(n.Sliver.Name), "blockstore"):
		return "it is storage"
	case len(n.Logins) == 0:
		return "it has no login, like a switch"
	case len(n.Interfaces) > 0 && !slices.ContainsFunc(n.Interfaces, hasMAC):
		return "its interfaces have no MAC addresses, like a switch's"
	}
	return ""
}

// largestLAN returns the IDs of the interfaces on the link that joins the most machines. It returns nil if no link
// joins two machines, as when each has a link of its own to a switch.
func (s *rspec) largestLAN() map[string]bool {
	nodeOfInterface := map[string]string{}
	for _, node := range s.Nodes {
		for _, iface := range node.Interfaces {
			nodeOfInterface[iface.ID] = node.ID
		}
	}

	var largest map[string]bool
	maxNodes := 1
	for _, link := range s.Links {
		interfaces := map[string]bool{}
		nodes := map[string]bool{}
		for _, iface := range link.Interfaces {
			if node, isMachine := nodeOfInterface[iface.ID]; isMachine {
				interfaces[iface.ID] = true
				nodes[node] = true
			}
		}
		if len(nodes) > maxNodes {
			largest, maxNodes = interfaces, len(nodes)
		}
	}
	return largest
}

// machine converts a node. Its tunnels use its interface on lan, or its first interface if lan is nil.
func (n *rspecNode) machine(lan map[string]bool, needsLAN bool) (m Machine, err error) {
	m = Machine{Name: n.ID, Host: n.Logins[0].Host}
	if port := n.Logins[0].Port; port != "" && port != "22" {
		m.Port, err = strconv.Atoi(port)
		if err != nil || m.Port < 1 || m.Port > maxPort {
			return m, input.Errorf("its login has the port %q: give a number from 1 to %d", port, maxPort)
		}
	}
	for _, login := range n.Logins {
		if safeName.MatchString(login.User + "@host") {
			m.Users = append(m.Users, login.User)
		}
	}
	m.Control, _ = netip.ParseAddr(n.Host.IPv4) // A virtual machine may have no control address.

	onLAN := slices.IndexFunc(n.Interfaces, func(i rspecInterface) bool { return lan == nil || lan[i.ID] })
	switch {
	case onLAN >= 0:
		err = m.useForTunnels(n.Interfaces[onLAN])
	case needsLAN:
		err = errNotOnLAN
	}
	return m, err
}

// useForTunnels gives the machine an interface's MAC address and its first usable IP address.
func (m *Machine) useForTunnels(iface rspecInterface) error {
	const macLen = 6
	mac, err := hex.DecodeString(strings.ReplaceAll(iface.MAC, ":", ""))
	if err != nil || len(mac) != macLen {
		return input.Errorf(
			"its interface has the MAC address %q: give the manifest of an experiment that is ready", iface.MAC)
	}
	m.MAC = net.HardwareAddr(mac).String()

	for _, ip := range iface.IPs {
		if address, err := underlay.ParseAddress(ip.Address); err == nil {
			m.Address = address
			break
		}
	}
	if m.Address.IsValid() && m.Address == m.Control {
		return errNotOnLAN
	}
	return nil
}
