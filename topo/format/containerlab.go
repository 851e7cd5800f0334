package format

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

var (
	rackName    = regexp.MustCompile(`(?i)(^|[^a-z])(leaf|tor|edge)[-_]?(\d|[a-z]?$)`)
	hostName    = regexp.MustCompile(`(?i)client|host|server|^(srv|pc|h)[-_]?\d`)
	withDefault = regexp.MustCompile(`\$\{\w+:?[-=]([^}]*)\}`)
	routerImage = regexp.MustCompile(`(?i)frr|bird|vyos|sonic|quagga|gobgp|cumulus|openwrt|holo`)
)

// A container is what containerlab says of a node, or of a kind or group of them.
type container struct{ kind, image, group string }

type containerlab struct {
	sketch
	indexOf map[string]int
	ignored map[string]bool
	outward []string
}

// only reads some keys of a mapping in any letter case, and notes that it has ignored the rest.
func (c *containerlab) only(n yamldoc.Node, fields yamldoc.Fields) error {
	return n.SomeFields(fields, func(key string) { c.ignored[key] = true })
}

func (c *containerlab) readContainer(into *container) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		return c.only(n, yamldoc.Fields{"kind": yamldoc.String(&into.kind), "image": yamldoc.String(&into.image), "group": yamldoc.String(&into.group)})
	}
}

func readContainerlab(file string, root yamldoc.Node) (*graph.Topology, error) {
	c := &containerlab{sketch: sketch{file: file, name: nameOf(file)}, indexOf: map[string]int{}, ignored: map[string]bool{}}
	var defaults container
	var nodes, links yamldoc.Node
	kinds := map[string]*container{}
	groups := map[string]*container{}
	byName := func(all map[string]*container) func(yamldoc.Node) error {
		return func(n yamldoc.Node) error {
			return n.Pairs(func(name string, value yamldoc.Node) error {
				all[strings.ToLower(name)] = new(container)
				return c.readContainer(all[strings.ToLower(name)])(value)
			})
		}
	}
	root = root.Expanded(func(text string) string { return withDefault.ReplaceAllString(text, "$1") })
	err := c.only(root, yamldoc.Fields{"name": yamldoc.String(&c.name), "topology": func(n yamldoc.Node) error {
		return c.only(n, yamldoc.Fields{"defaults": c.readContainer(&defaults), "kinds": byName(kinds), "groups": byName(groups), "nodes": yamldoc.Keep(&nodes), "links": yamldoc.Keep(&links)})
	}})
	var containers []container
	err = cmp.Or(err, nodes.Pairs(func(name string, n yamldoc.Node) error {
		var own container
		err := c.readContainer(&own)(n)
		group := cmp.Or(groups[strings.ToLower(own.group)], new(container))
		own.kind = strings.ToLower(cmp.Or(own.kind, group.kind, defaults.kind))
		own.image = cmp.Or(own.image, group.image, cmp.Or(kinds[own.kind], new(container)).image, defaults.image)
		if err == nil && strings.Contains(own.kind, "$") {
			return input.Errorf("the kind of %s is a variable: write it out, or give it a default like ${KIND:=linux}", name)
		}
		c.indexOf[name] = len(c.nodes)
		c.nodes = append(c.nodes, sketchNode{name: name})
		containers = append(containers, own)
		return cmp.Or(err, c.checkSize(n.Line(), len(c.nodes), 0))
	}), links.Each(c.readLink))
	if err != nil {
		return nil, err
	}
	c.notef("read as containerlab's format: no container is run, and links have Volur's default rate, buffer and addresses")
	c.findHosts(containers)
	c.noteOf("keys that are ignored", slices.Sorted(maps.Keys(c.ignored)))
	c.noteOf("links that lead out of the lab, or from the management port eth0, are left out, at", c.outward)
	return c.finish()
}

// findHosts takes a plain Linux container for one, unless its image or its links say that it routes.
func (c *containerlab) findHosts(containers []container) {
	links := make([]int, len(c.nodes))
	for _, l := range c.links {
		links[l.ends[0]]++
		links[l.ends[1]]++
	}
	var hosts, routers, otherKinds []string
	for i, own := range containers {
		n := &c.nodes[i]
		if !slices.Contains([]string{"linux", "ext-container", "host", "generic_vm"}, own.kind) {
			otherKinds = append(otherKinds, strconv.Quote(own.kind))
		} else if links[i] == 0 {
			continue
		} else if n.isHost = !routerImage.MatchString(own.image) && (hostName.MatchString(n.name) || links[i] == 1); n.isHost {
			hosts = append(hosts, n.name)
		} else {
			routers = append(routers, n.name)
		}
	}
	c.noteOf("Linux containers that are taken for hosts", hosts)
	c.noteOf("Linux containers that are taken for switches, which --linux makes Linux routers", routers)
	c.noteOf("other kinds, which are taken for switches", slices.Compact(slices.Sorted(slices.Values(otherKinds))))
}

func (c *containerlab) readLink(n yamldoc.Node) error {
	var names []string
	isManagement := false
	l := sketchLink{settings: graph.DefaultLink(), line: n.Line()}
	readEnd := func(end yamldoc.Node) (err error) {
		var name, port string
		if end.IsScalar() {
			name, err = end.Text()
			name, port, _ = strings.Cut(name, ":")
		} else {
			err = c.only(end, yamldoc.Fields{"node": yamldoc.String(&name), "interface": yamldoc.String(&port)})
		}
		if _, isNode := c.indexOf[name]; isNode {
			names = append(names, name)
			isManagement = isManagement || port == "eth0"
		} else if err == nil && !slices.Contains([]string{"host", "mgmt-net", "macvlan"}, strings.ToLower(name)) {
			return input.Unknown("node", name, slices.Sorted(maps.Keys(c.indexOf)))
		}
		return err
	}
	err := c.only(n, yamldoc.Fields{
		"endpoints": func(list yamldoc.Node) error { return list.Each(readEnd) }, "endpoint": readEnd, "type": yamldoc.Skip,
		"mtu": yamldoc.Int(&l.settings.MTU, "MTU", graph.MinMTU, 1<<16),
	})
	l.settings.MTU = min(l.settings.MTU, graph.MaxMTU)
	switch {
	case err != nil:
		return err
	case len(names) == 1 || isManagement:
		c.outward = append(c.outward, names[0])
	case len(names) != 2:
		return input.Errorf(`a link has two endpoints: write it like endpoints: ["leaf1:e1-1", "spine1:e1-1"]`)
	default:
		l.ends = [2]int{c.indexOf[names[0]], c.indexOf[names[1]]}
		c.links = append(c.links, l)
	}
	return c.checkSize(l.line, 0, len(c.links))
}
