package local

import (
	"cmp"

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
