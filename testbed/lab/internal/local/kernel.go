package local

import (
	"cmp"
	"fmt"

	"volur/bpf"
	"volur/internal/machine"
	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/plan"
)

// FitToKernel turns off the defaults that this machine's kernel cannot provide, and says which.
// It leaves the options of a distributed lab alone, since that runs elsewhere.
func FitToKernel(options plan.Options) (fitted plan.Options, warnings []string) {
	if options.Machines != "" {
		return options, nil
	}
	return fitTo(network.KernelLacks(), options)
}

func fitTo(lacks network.Lacks, options plan.Options) (fitted plan.Options, warnings []string) {
	if cmp.Or(options.HostPort, plan.HostPortAuto) == plan.HostPortAuto && (lacks.TUN || lacks.Macvlan) {
		options.HostPort = plan.HostPortXDP
		warnings = append(warnings, "offloaded ports need /dev/net/tun and CONFIG_MACVLAN, so hosts use AF_XDP")
	}
	if !options.NoBackPressure && (lacks.Macvlan || lacks.HTB) {
		options.NoBackPressure = true
		warnings = append(warnings,
			"back-pressure needs CONFIG_MACVLAN and CONFIG_NET_SCH_HTB, so a fast sender will overflow its own link")
	}
	return options, warnings
}

// FitMTUToKernel lowers the links' MTU if this machine's AF_XDP cannot carry their frames, and says so.
// Like FitToKernel, it leaves a distributed lab alone.
func FitMTUToKernel(p *plan.Plan) (warnings []string) {
	if p.Distribution != nil || p.Switchd.CheckMTU() == nil {
		return nil
	}
	p.LimitMTU(bpf.MaxPlainMTU)
	return []string{fmt.Sprintf("AF_XDP in Linux %s takes no frames of several buffers, so the links' MTU is lowered "+
		"to %d: boot 6.6 or later for more", machine.Kernel(), bpf.MaxPlainMTU)}
}
