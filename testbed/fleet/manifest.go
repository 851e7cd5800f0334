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
		ID         string `xml:"client_id,attr"`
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

const lanAdvice = "and the control network must carry no lab's traffic: put the nodes on a LAN, as Volur's profile does"

// readManifest reads the machines on the LAN with a name, or for "" on the largest LAN.
func readManifest(path string, text []byte, lanName string) (*List, error) {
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
			l.skip(skip{node: node.ID, reason: reason})
		}
		return reason != ""
	})
	if len(spec.Nodes) == 0 {
		return nil, input.Errorf(
			"%s has no node to log in to: give the manifest of an experiment that is ready, not its request", path)
	}

	if err := l.addNodes(&spec, lanName); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return l, nil
}

// addNodes adds the nodes that are on the tunnels' LAN, and skips the others. If no link joins two machines, each
// machine's tunnels use its first interface.
func (l *List) addNodes(spec *rspec, lanName string) error {
	lans := spec.lans()
	chosen, err := chooseLAN(lans, lanName)
	if err != nil {
		return err
	}
	if chosen != nil {
		l.LAN = chosen.name
		l.OtherLANs = describeOthers(lans, chosen)
	}

	isOnLAN := func(i rspecInterface) bool { return chosen == nil || chosen.interfaces[i.ID] }
	needsLAN := len(spec.Nodes) > 1
	for _, node := range spec.Nodes {
		onLAN := slices.IndexFunc(node.Interfaces, isOnLAN)
		if onLAN < 0 && needsLAN {
			l.skip(skip{node: node.ID, reason: whyNotOn(chosen, lans, node.ID), isMachine: true})
			continue
		}

		m, err := node.machine()
		if err == nil && onLAN >= 0 {
			err = m.useForTunnels(node.Interfaces[onLAN])
		}
		if err == nil {
			err = l.add(m)
		}
		if err != nil {
			return fmt.Errorf("node %q: %w", node.ID, err)
		}
	}
	if needsLAN && len(l.Machines) < 2 {
		return input.Errorf("no two of its machines share a LAN, %s", lanAdvice)
	}
	return nil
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

// machine converts a node's name and logins.
func (n *rspecNode) machine() (m Machine, err error) {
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
	return m, nil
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
		return input.Errorf("its address on the LAN is its control address, %s", lanAdvice)
	}
	return nil
}
