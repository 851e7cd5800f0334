package local

import (
	"fmt"

	"volur/internal/input"
	"volur/internal/machine"
	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/plan"
)

// CheckRootAndKernel returns an error if this process cannot bring up any lab at all.
func CheckRootAndKernel() error {
	if err := machine.RequireRoot(); err != nil {
		return err
	}
	return machine.RequireKernel(machine.Kernel(), 5, 10, "AF_XDP with shared memory")
}

// checkMachine refuses a plan that this machine cannot run, before anything is made.
func checkMachine(p *plan.Plan) error {
	if err := CheckRootAndKernel(); err != nil {
		return err
	}
	if err := network.CheckNICs(p); err != nil {
		return err
	}
	if err := p.Switchd.CheckMTU(); err != nil {
		return err
	}
	if err := machine.RequireCPUs(p.Switchd.CPUs); err != nil {
		return err
	}
	return checkResources(p)
}

// checkResources refuses a plan that needs more open files or more memory than this machine offers.
func checkResources(p *plan.Plan) error {
	const (
		megabyte = 1 << 20
		// otherFiles allows for the files that switchd has open besides those of its ports.
		otherFiles = 100
	)
	sockets := len(p.Ports) * p.Switchd.Workers

	files := sockets + len(p.Ports) + otherFiles
	if limit := machine.OpenFileLimit(); uint64(files) > limit {
		return input.Errorf("the lab needs %d open files and the limit is %d: "+
			"raise it with `ulimit -n`, or use a smaller topology", files, limit)
	}

	// Each AF_XDP socket and each host takes about a megabyte.
	needed := int64(sockets+p.HostCount()) * megabyte
	if available := machine.AvailableMemory(); available > 0 && needed > available {
		return input.Errorf(
			"the lab needs about %d MB and %d MB are free: use a smaller topology", needed/megabyte, available/megabyte)
	}
	return nil
}

// Warnings lists the settings of this machine that may trouble a plan's lab.
func Warnings(p *plan.Plan) []string {
	// These count entries in the kernel's neighbour table.
	const (
		minEntriesPerHost     = 4
		advisedEntriesPerHost = 32
	)
	hosts := p.HostCount()
	limit := machine.IntSysctl("net/ipv4/neigh/default/gc_thresh3")
	if limit <= 0 || hosts*minEntriesPerHost <= limit {
		return nil
	}
	return []string{fmt.Sprintf("all namespaces share a neighbour table of %d entries, too few for %d hosts: "+
		"run `sysctl -w net.ipv4.neigh.default.gc_thresh3=%d net.ipv6.neigh.default.gc_thresh3=%[3]d`",
		limit, hosts, hosts*advisedEntriesPerHost)}
}
