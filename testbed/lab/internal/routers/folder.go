// Package routers serves the routing daemons of a lab's routers with external routing. It describes each router to its
// daemons, runs the command that starts them, and judges the routes that they set.
package routers

import (
	"encoding/json"
	"errors"
	"net/netip"
	"os"
	"path/filepath"

	"volur/switchd/router"
	"volur/testbed/lab/internal/naming"
	"volur/topo/graph"
)

const descriptionFile = "router.json"

// A description is what a daemon's config can be made from. Users' scripts read it, so its keys cannot change.
type description struct {
	Name string `json:"name"`
	// Number is the switch's place in the topology, from 1.
	Number int        `json:"number"`
	IP     netip.Addr `json:"ip"`
	IP6    netip.Addr `json:"ip6"`
	// Blocks hold all addresses of the router and its hosts.
	Blocks []netip.Prefix `json:"blocks"`
	// Subnets are those of the router's rack. A router without hosts has none.
	Subnets []netip.Prefix `json:"subnets"`
	// Links are those to other switches.
	Links        []link        `json:"links"`
	StaticRoutes []staticRoute `json:"static_routes"`
}

type link struct {
	Interface string     `json:"interface"`
	IP        netip.Addr `json:"ip"`
	IP6       netip.Addr `json:"ip6"`

	Peer       string     `json:"peer"`
	PeerNumber int        `json:"peer_number"`
	PeerIP     netip.Addr `json:"peer_ip"`
	PeerIP6    netip.Addr `json:"peer_ip6"`
	// PeerRouting is "external" if the peer may run a daemon too, and otherwise "volur".
	PeerRouting string `json:"peer_routing"`
}

// A staticRoute is one next hop to a prefix that lies behind a switch that Volur routes.
type staticRoute struct {
	Prefix    netip.Prefix `json:"prefix"`
	Via       netip.Addr   `json:"via"`
	Interface string       `json:"interface"`
	// Hops is the number of links to the prefix's switch.
	Hops int `json:"hops"`
}

// MakeFolders makes the folder of each router with external routing.
func MakeFolders(lab string, t *graph.Topology) error {
	for _, sw := range t.ExternallyRouted() {
		folder := naming.RouterFolder(lab, t.Switches[sw].Name)
		run := filepath.Join(folder, naming.RunFolder)
		text, err := json.MarshalIndent(describe(t, sw), "", "  ")
		err = errors.Join(
			err,
			os.MkdirAll(filepath.Join(folder, naming.EtcFolder), 0o700),
			os.Mkdir(run, 0o700),
			os.Chmod(run, 0o755), // Daemons that drop root must be able to enter it, whatever the umask is.
			os.WriteFile(filepath.Join(folder, descriptionFile), append(text, '\n'), 0o600),
		)
		if err != nil {
			return err
		}
	}
	return nil
}

func describe(t *graph.Topology, sw int) description {
	s := &t.Switches[sw]
	own := t.SwitchAddrs(sw)
	d := description{
		Name:         s.Name,
		Number:       sw + 1,
		IP:           own.V4,
		IP6:          own.V6,
		Blocks:       t.Block(sw),
		Subnets:      []netip.Prefix{},
		Links:        []link{},
		StaticRoutes: []staticRoute{},
	}
	if hostPorts := s.HostPorts(); len(hostPorts) > 0 {
		for _, subnet := range t.HostSubnets(s.Ports[hostPorts[0]].Peer.Index) {
			d.Subnets = append(d.Subnets, subnet.Masked())
		}
	}
	for _, port := range s.FabricPorts() {
		d.Links = append(d.Links, describeLink(t, sw, port))
	}

	for _, route := range t.StaticRoutes(sw) {
		for _, prefix := range t.Block(route.Dst) {
			for _, port := range route.Ports {
				peer := s.Ports[port].Peer
				d.StaticRoutes = append(d.StaticRoutes, staticRoute{
					Prefix:    prefix,
					Via:       t.PortAddrs(peer.Index, peer.Port).Of(prefix.Addr().Is6()),
					Interface: router.Interface(port),
					Hops:      route.Distance,
				})
			}
		}
	}
	return d
}

func describeLink(t *graph.Topology, sw, port int) link {
	peer := t.Switches[sw].Ports[port].Peer
	own := t.PortAddrs(sw, port)
	far := t.PortAddrs(peer.Index, peer.Port)
	described := link{
		Interface:   router.Interface(port),
		IP:          own.V4,
		IP6:         own.V6,
		Peer:        t.Switches[peer.Index].Name,
		PeerNumber:  peer.Index + 1,
		PeerIP:      far.V4,
		PeerIP6:     far.V6,
		PeerRouting: graph.RoutingVolur,
	}
	if t.Switches[peer.Index].ExternalRouting {
		described.PeerRouting = graph.RoutingExternal
	}
	return described
}
