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
	// hostName matches the usual names of hosts.
	hostName = regexp.MustCompile(`(?i)client|host|server|^(srv|pc|h)[-_]?\d`)
	// routerImage matches the names of container images that hold routing software.
	routerImage = regexp.MustCompile(`(?i)frr|bird|vyos|sonic|quagga|gobgp|cumulus|openwrt|holo`)
	// variableWithDefault matches an environment variable such as ${KIND:=linux}, and captures its default.
	variableWithDefault = regexp.MustCompile(`\$\{\w+:?[-=]([^}]*)\}`)

	// linuxKinds are containerlab's kinds of node that are plain Linux, and not a vendor's network system.
	linuxKinds = []string{"linux", "ext-container", "host", "generic_vm"}
	// outsideEndpoints are containerlab's names for link ends that are outside the lab.
	outsideEndpoints = []string{"host", "mgmt-net", "macvlan"}
)

// A container is what a containerlab file says about a node, or about a kind or a group of nodes.
type container struct {
	kind  string
	image string
	group string
}

// A containerlabReader reads the nodes and links of a containerlab file.
type containerlabReader struct {
	importedGraph

	// A node takes what it does not set itself from its group, its kind and the defaults.
	groups   map[string]container
	kinds    map[string]container
	defaults container

	// containers is indexed like nodes.
	containers []container
	// indexOf maps the name of a node to its index.
	indexOf     map[string]int
	ignoredKeys map[string]bool
	// linkedOutside names a node for each link that leads out of the lab or from a management port.
	linkedOutside []string
}

func readContainerlab(file string, root yamldoc.Node) (*graph.Topology, error) {
	r := &containerlabReader{
		importedGraph: importedGraph{file: file, name: defaultName(file)},
		groups:        map[string]container{},
		kinds:         map[string]container{},
		indexOf:       map[string]int{},
		ignoredKeys:   map[string]bool{},
	}
	root = root.Expanded(func(text string) string { return variableWithDefault.ReplaceAllString(text, "$1") })

	var nodes, links yamldoc.Node
	topologyFields := yamldoc.Fields{
		"defaults": func(n yamldoc.Node) error { return r.readContainer(n, &r.defaults) },
		"kinds":    func(n yamldoc.Node) error { return r.readContainers(n, r.kinds) },
		"groups":   func(n yamldoc.Node) error { return r.readContainers(n, r.groups) },
		"nodes":    yamldoc.Example("{leaf1: {kind: linux}}", yamldoc.Keep(&nodes)),
		"links":    yamldoc.Example(`[{endpoints: ["leaf1:e1-1", "spine1:e1-1"]}]`, yamldoc.Keep(&links)),
	}
	err := r.readFields(root, yamldoc.Fields{
		"name":     yamldoc.String(&r.name),
		"topology": func(n yamldoc.Node) error { return r.readFields(n, topologyFields) },
	})
	if err != nil {
		return nil, err
	}
	if err := nodes.Pairs(r.readNode); err != nil {
		return nil, err
	}
	if err := links.Each(r.readLink); err != nil {
		return nil, err
	}

	r.notef("read as containerlab's format: no container is run, " +
		"and links have Volur's default rate, buffer and addresses")
	r.findHosts()
	r.noteNames("keys that are ignored", slices.Sorted(maps.Keys(r.ignoredKeys)))
	r.noteNames("links that lead out of the lab, or from the management port eth0, are left out, at", r.linkedOutside)
	return r.finish()
}

// readFields reads the given keys of a mapping, and records that it has ignored any others.
func (r *containerlabReader) readFields(n yamldoc.Node, fields yamldoc.Fields) error {
	return n.SomeFields(fields, func(key string) { r.ignoredKeys[key] = true })
}

func (r *containerlabReader) readContainer(n yamldoc.Node, c *container) error {
	return r.readFields(n, yamldoc.Fields{
		"kind":  yamldoc.String(&c.kind),
		"image": yamldoc.String(&c.image),
		"group": yamldoc.String(&c.group),
	})
}

// readContainers reads the kinds or the groups into byName, under their names in lower case.
func (r *containerlabReader) readContainers(n yamldoc.Node, byName map[string]container) error {
	return n.Pairs(func(name string, value yamldoc.Node) error {
		var c container
		err := r.readContainer(value, &c)
		byName[strings.ToLower(name)] = c
		return err
	})
}

func (r *containerlabReader) readNode(name string, n yamldoc.Node) error {
	var c container
	if err := r.readContainer(n, &c); err != nil {
		return err
	}
	group := r.groups[strings.ToLower(c.group)]
	c.kind = strings.ToLower(cmp.Or(c.kind, group.kind, r.defaults.kind))
	c.image = cmp.Or(c.image, group.image, r.kinds[c.kind].image, r.defaults.image)
	if strings.Contains(c.kind, "$") {
		return input.Errorf(
			"the kind of %s is a variable: write it out, or give it a default like ${KIND:=linux}", name)
	}

	r.indexOf[name] = len(r.nodes)
	r.nodes = append(r.nodes, importedNode{name: name})
	r.containers = append(r.containers, c)
	return r.checkSize(n.Line(), len(r.nodes), 0)
}

// findHosts decides which nodes are hosts. A plain Linux container is a host if it has a host's name or only one link,
// unless its image is a router's.
func (r *containerlabReader) findHosts() {
	linkCount := make([]int, len(r.nodes))
	for _, l := range r.links {
		linkCount[l.ends[0]]++
		linkCount[l.ends[1]]++
	}

	var hosts, routers, otherKinds []string
	for i, c := range r.containers {
		node := &r.nodes[i]
		switch {
		case !slices.Contains(linuxKinds, c.kind):
			otherKinds = append(otherKinds, strconv.Quote(c.kind))
		case linkCount[i] == 0:
			// finish leaves it out, with a note of its own.
		case !routerImage.MatchString(c.image) && (hostName.MatchString(node.name) || linkCount[i] == 1):
			node.isHost = true
			hosts = append(hosts, node.name)
		default:
			routers = append(routers, node.name)
		}
	}

	slices.Sort(otherKinds)
	r.noteNames("Linux containers that are taken for hosts", hosts)
	r.noteNames("Linux containers that are taken for switches, which --linux makes Linux routers", routers)
	r.noteNames("other kinds, which are taken for switches", slices.Compact(otherKinds))
}

func (r *containerlabReader) readLink(n yamldoc.Node) error {
	link := importedLink{settings: graph.DefaultLink(), line: n.Line()}
	var names []string // the ends that are nodes of the lab
	isManagement := false
	addEnd := func(end yamldoc.Node) error {
		name, port, err := r.readEndpoint(end)
		if err != nil {
			return err
		}
		if _, isNode := r.indexOf[name]; isNode {
			names = append(names, name)
			isManagement = isManagement || port == "eth0"
		} else if !slices.Contains(outsideEndpoints, strings.ToLower(name)) {
			known := slices.Sorted(maps.Keys(r.indexOf))
			return input.UnknownAmongMany("node", name, known, "the file lists all under topology.nodes")
		}
		return nil
	}
	err := r.readFields(n, yamldoc.Fields{
		"endpoints": func(list yamldoc.Node) error {
			return list.WithExample(`["leaf1:e1-1", "spine1:e1-1"]`).Each(addEnd)
		},
		"endpoint": addEnd,
		"type":     yamldoc.Skip,
		"mtu":      yamldoc.Int(&link.settings.MTU, "MTU", graph.MinMTU, 1<<16),
	})
	if err != nil {
		return err
	}
	link.settings.MTU = min(link.settings.MTU, graph.MaxMTU)

	switch {
	case len(names) == 1 || isManagement:
		r.linkedOutside = append(r.linkedOutside, names[0])
	case len(names) != 2:
		return input.Errorf(`a link has two endpoints: write it like endpoints: ["leaf1:e1-1", "spine1:e1-1"]`)
	default:
		link.ends = [2]int{r.indexOf[names[0]], r.indexOf[names[1]]}
		r.links = append(r.links, link)
	}
	return r.checkSize(link.line, 0, len(r.links))
}

// readEndpoint reads one end of a link, which is written either as "node:port" or as a mapping.
func (r *containerlabReader) readEndpoint(n yamldoc.Node) (node, port string, err error) {
	if !n.IsScalar() {
		err = r.readFields(n, yamldoc.Fields{"node": yamldoc.String(&node), "interface": yamldoc.String(&port)})
		return node, port, err
	}
	text, err := n.Text()
	node, port, _ = strings.Cut(text, ":")
	return node, port, err
}
