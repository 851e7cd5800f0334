package doctor

import (
	"cmp"
	"fmt"

	"volur/bpf"
	"volur/dataplane/nic"
	"volur/dataplane/xsk"
	"volur/internal/machine"
	"volur/switchd/underlay"
)

// NIC is what was read of a network interface.
type NIC struct {
	nic.Description
	HasDefaultRoute bool `json:"default_route"`

	kernel xsk.Kernel
	// linkErr and tunnelErr say why a link, or tunnels, cannot use the interface.
	linkErr, tunnelErr error
}

// ReadNICs reads the named interfaces of the calling thread's namespace. It attaches nothing and changes nothing.
func ReadNICs(names []string) (nics []NIC, err error) {
	interfaces, err := machine.ListInterfaces()
	if err != nil {
		return nil, err
	}
	reader, err := nic.NewReader()
	if err != nil {
		return nil, err
	}
	defer reader.Close()

	for _, name := range names {
		if _, err := interfaces.Named(name); err != nil {
			return nil, err
		}
		description, err := reader.Describe(name)
		if err != nil {
			return nil, err
		}
		nics = append(nics, NIC{
			Description:     description,
			HasDefaultRoute: underlay.HasDefaultRoute(description.Index),
			kernel:          xsk.ThisKernel(),
			linkErr:         interfaces.CheckCable(name, 0),
			tunnelErr:       interfaces.CheckUnderlay(name),
		})
	}
	return nics, nil
}

// Checks says what the interface offers, and what to set. Each check's name begins with the interface's.
func (n NIC) Checks() []Check {
	checks := []Check{
		n.checkDriver(),
		n.checkUse("for links", n.linkErr),
		n.checkUse("for tunnels", n.tunnelErr),
		n.checkCarrier(),
		n.checkNativeXDP(),
		n.checkZeroCopy(),
		n.checkFragments(),
		n.checkMTU(),
		n.checkQueues(),
		n.checkRings(),
		n.checkRSS(),
		n.checkOffloads(),
		n.checkDefaultRoute(),
	}
	for i := range checks {
		checks[i].Name = n.Name + " " + checks[i].Name
	}
	return checks
}

func (n NIC) driver() nic.Driver { return nic.DriverNamed(n.Driver) }

// features returns what the driver offers. isGuess says that the kernel does not tell, and then only what the driver
// has had since Linux 5.10 is set.
func (n NIC) features() (features nic.XDPFeatures, isGuess bool) {
	switch driver := n.driver(); {
	case driver.Stacked != "":
		return features, false
	case n.XDP != nil:
		return *n.XDP, false
	default:
		return nic.XDPFeatures{Native: driver.HasZeroCopy || driver.IsVirtual, ZeroCopy: driver.HasZeroCopy}, true
	}
}

const notToldBefore63 = "unknown, since Linux tells only from 6.3: `volur up` tries it"

func (n NIC) checkDriver() Check {
	stacked := n.driver().Stacked
	advice := fmt.Sprintf("%s is %s, which AF_XDP serves only in generic mode, so for speed use a NIC itself",
		n.Name, stacked)
	return passed("driver", cmp.Or(n.Driver, "not told")).warnIf(stacked != "", advice)
}

// checkUse fails only if the interface has no use at all.
func (n NIC) checkUse(name string, refusal error) Check {
	if n.linkErr != nil && n.tunnelErr != nil {
		return passed(name, "").failIf(refusal)
	}
	if refusal != nil {
		return Check{Name: name, Status: Warning, Detail: refusal.Error()}
	}
	return passed(name, "usable")
}

func (n NIC) checkCarrier() Check {
	if n.HasCarrier {
		return passed("carrier", "yes")
	}
	return passed("carrier", "none").warnIf(true, "see that it is up, and look at its cable")
}

func (n NIC) checkNativeXDP() Check {
	check := passed("native XDP", "yes")
	switch features, isGuess := n.features(); {
	case n.HasProgram:
		check.Detail = "a program is attached"
		return check.warnIf(true, "unless it is a lab's, remove it; `ip link show "+n.Name+"` names it")
	case !features.Native && isGuess:
		check.Detail = notToldBefore63
	case !features.Native:
		check.Detail = "no"
		return check.warnIf(true, "AF_XDP runs in generic mode, which is slow")
	}
	return check
}

func (n NIC) checkZeroCopy() Check {
	switch features, isGuess := n.features(); {
	case features.ZeroCopy:
		return passed("zero-copy", "yes, by its driver; `volur up` checks it with test frames")
	case isGuess && !n.driver().IsVirtual:
		return passed("zero-copy", notToldBefore63)
	}
	return passed("zero-copy", "no, so the kernel copies each frame")
}

func (n NIC) checkFragments() Check {
	check := passed("fragments", "no")
	switch features, isGuess := n.features(); {
	case !n.kernel.HasFragments:
		check.Detail = "no, since XDP has them only from Linux 5.18"
	case isGuess:
		check.Detail = notToldBefore63
	case features.ZeroCopyFragments:
		check.Detail = "yes, in zero-copy mode too"
	case features.Fragments:
		check.Detail = "yes, in copy mode"
	}
	return check
}

func (n NIC) checkMTU() Check {
	linkMTU := n.MTU
	tunnelMTU := n.MTU - underlay.GRE.Overhead()
	limit := ""
	if n.kernel.CheckMTU(linkMTU) != nil {
		linkMTU = bpf.MaxPlainMTU
		tunnelMTU = min(tunnelMTU, bpf.MaxPlainMTU)
		limit = ", since AF_XDP takes more only from Linux 6.6"
	}
	check := passed("MTU", fmt.Sprintf("%d, for links of up to %d and tunnelled links of up to %d%s",
		n.MTU, linkMTU, tunnelMTU, limit))

	linear := n.driver().MaxLinearMTU()
	lowerIt := fmt.Sprintf("up to an MTU of %d, so for speed run `ip link set %s mtu %d`",
		linear, n.Name, bpf.MaxPlainMTU)
	features, isGuess := n.features()
	lacksFragments := !n.kernel.HasFragments || !isGuess && !features.Fragments
	switch {
	case n.MTU <= linear || !features.Native:
		return check
	case lacksFragments:
		return check.warnIf(true, "native XDP works only "+lowerIt)
	}
	return check.warnIf(features.ZeroCopy && !features.ZeroCopyFragments, "zero-copy works only "+lowerIt)
}

func (n NIC) checkQueues() Check {
	queues := n.Queues
	detail := fmt.Sprintf("%d of %d, and each worker needs one", queues.Active, queues.Max)
	if queues.Max > 1 && n.driver().Stacked == "" {
		detail += fmt.Sprintf("; each takes memory, so set as many as workers with `ethtool -L %s`", n.Name)
	}
	return passed("queues", detail)
}

func (n NIC) checkRings() Check {
	const tooFew, enough = 512, 2048
	rings := n.Rings
	if rings.RX == 0 {
		return passed("rings", "not told")
	}
	detail := fmt.Sprintf("RX %d of %d, TX %d of %d", rings.RX, rings.MaxRX, rings.TX, rings.MaxTX)
	advice := fmt.Sprintf("bursts may overflow it, so run `ethtool -G %s rx %d`", n.Name, min(enough, rings.MaxRX))
	return passed("rings", detail).warnIf(rings.RX <= tooFew && rings.RX < rings.MaxRX, advice)
}

func (n NIC) checkRSS() Check {
	switch {
	case n.HashesUDPPorts == nil:
		return passed("RSS", "not told")
	case *n.HashesUDPPorts:
		return passed("RSS", "hashes UDP ports, so `--encapsulation udp` spreads tunnels over the queues")
	}
	advice := fmt.Sprintf("a machine's tunnels all reach one queue, so run `ethtool -N %s rx-flow-hash udp4 sdfn` "+
		"and use `--encapsulation udp`", n.Name)
	return passed("RSS", "ignores UDP ports").warnIf(n.Queues.Active > 1, advice)
}

func (n NIC) checkOffloads() Check {
	state := map[bool]string{true: "on", false: "off"}
	detail := fmt.Sprintf("VLAN stripping is %s, LRO is %s", state[n.Offloads.StripsVLAN], state[n.Offloads.LRO])
	advice := fmt.Sprintf("drivers refuse XDP with LRO, so run `ethtool -K %s lro off`", n.Name)
	return passed("offloads", detail).warnIf(n.Offloads.LRO && !n.driver().IsVirtual, advice)
}

func (n NIC) checkDefaultRoute() Check {
	if !n.HasDefaultRoute {
		return passed("default route", "no")
	}
	const advice = "tunnels share it with SSH and never use zero-copy on it, so prefer another interface"
	return passed("default route", "yes").warnIf(true, advice)
}
