package switchd

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"volur/dataplane/packet"
	"volur/switchd/control"
	"volur/topo/graph"
)

// A checkedInterface is what a link check needs of an interface that it runs over.
type checkedInterface struct {
	name       string
	isZeroCopy func() bool
	hasCarrier func() bool
}

// A checkedPath is a cable, or the tunnels to one machine. Those all have the same outer addresses, so one check
// serves for them.
type checkedPath struct {
	name string
	out  graph.Direction
	// interfaces has the one that sends, and then the one at the far end if that is this switchd's too.
	interfaces []checkedInterface
	// mtu is the largest of its links, and overhead is what a tunnel adds to that.
	mtu, overhead int
	farEnd        func() farEnd
	// greet asks the far end, by another way than the test frames take, whether it answers them.
	greet func()
}

// withoutCarrier names one of the path's interfaces that has no carrier. It is "" if all have one.
func (p *checkedPath) withoutCarrier() string {
	for _, i := range p.interfaces {
		if !i.hasCarrier() {
			return i.name
		}
	}
	return ""
}

// zeroCopyInterfaces names those of the path's interfaces that are in zero-copy mode.
func (p *checkedPath) zeroCopyInterfaces() (names []string) {
	for _, i := range p.interfaces {
		if i.isZeroCopy() {
			names = append(names, i.name)
		}
	}
	return names
}

// addCable adds the end of a cable between two switches, which sends in direction out.
func addCable(paths []*checkedPath, t *graph.Topology, out graph.Direction, by checkedInterface) []*checkedPath {
	if i := slices.IndexFunc(paths, func(p *checkedPath) bool { return p.out == out.Reversed() }); i >= 0 {
		paths[i].interfaces = append(paths[i].interfaces, by)
		paths[i].farEnd = func() farEnd { return doesAnswer }
		return paths
	}
	from, to := endNames(t, out)
	return append(paths, &checkedPath{
		name:       fmt.Sprintf("the cable from %s to %s", from, to),
		out:        out,
		interfaces: []checkedInterface{by},
		mtu:        t.Links[out.Link].MTU,
		farEnd:     func() farEnd { return mayBeAnything },
		greet:      func() {},
	})
}

// checkedPaths returns a path for each remote address. by returns the interface of the tunnel with an index.
func (ts *tunnels) checkedPaths(config *Config, by func(tunnel int) checkedInterface) (paths []*checkedPath) {
	byRemote := map[netip.Addr]*checkedPath{}
	for i, tunnel := range config.Tunnels {
		remote := tunnel.Remote
		if byRemote[remote] == nil {
			byRemote[remote] = &checkedPath{
				name:       fmt.Sprint("the tunnels to ", remote),
				out:        tunnel.Out,
				interfaces: []checkedInterface{by(i)},
				overhead:   config.Encapsulation.Overhead(),
				farEnd:     func() farEnd { return ts.greetings.farEnd(remote) },
				greet:      func() { ts.greet(remote) },
			}
			paths = append(paths, byRemote[remote])
		}
		byRemote[remote].mtu = max(byRemote[remote].mtu, config.Topology.Links[tunnel.Out.Link].MTU)
	}
	return paths
}

// describeLoss says which frames did not cross the path.
func (p *checkedPath) describeLoss(result checkResult) string {
	if len(result.lost) == 0 || len(result.lost) == len(sizesUpTo(p.mtu)) {
		return fmt.Sprintf("no test frame crossed %s on %s", p.name, p.interfaces[0].name)
	}
	var sizes []string
	for _, size := range result.lost {
		sizes = append(sizes, strconv.Itoa(size))
	}
	return fmt.Sprintf("test frames of %s bytes did not cross %s on %s",
		strings.Join(sizes, ", "), p.name, p.interfaces[0].name)
}

// warning says what is wrong in copy mode, and the likely fix. It is "" if nothing is.
func (p *checkedPath) warning(result checkResult) string {
	switch result.state {
	case control.CheckNoCarrier:
		return fmt.Sprintf("%s has had no carrier for %v, so %s could not be checked: look at its cable",
			result.withoutCarrier, retrainTime, p.name)
	case control.CheckFailed:
		return p.describeLoss(result) + ": " + p.likelyFix(result.lost)
	}
	return ""
}

func (p *checkedPath) likelyFix(lost []int) string {
	const generic = "try `--xdp-mode generic`"
	sizes := sizesUpTo(p.mtu)
	crossed := len(sizes) - len(lost)
	switch {
	case crossed == 0 && p.overhead == 0:
		return "see that the cable joins these two ports, or " + generic
	case crossed == 0:
		return "see that no firewall drops the tunnels' packets, try the other `--encapsulation`, or " + generic
	case !slices.Equal(lost, sizes[crossed:]):
		return "larger frames did, so look for errors in `ethtool -S`, or " + generic
	}

	fix := fmt.Sprintf("give the NICs and any switch between them an MTU of %d", p.mtu+p.overhead)
	if mtu := sizes[crossed-1] - packet.EthernetLen; mtu >= graph.MinMTU {
		fix += fmt.Sprintf(", or give the links an MTU of %d", mtu)
	}
	return fix
}
