// Package doctor checks whether this machine can run labs, and says how to fix what it finds wrong.
//
// This package is not part of Volur's public API, and may change in any release.
package doctor

import (
	"context"
	"fmt"
	"os/exec"
	"strings"

	"volur/dataplane/xsk"
	"volur/internal/machine"
	"volur/testbed/lab"
)

// Status is the outcome of a check.
type Status string

// The outcomes. Labs can run despite a warning, but not after a failure.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
)

// Check is the result of checking one thing about the machine.
type Check struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	// Detail says what was found and, if that is a problem, what to do about it.
	Detail string `json:"detail"`
}

// Run makes every check. As root, it brings up small labs and takes them down again.
func Run(ctx context.Context) []Check {
	release := machine.Kernel()
	rootErr := machine.RequireRoot()
	kernelErr := machine.RequireKernel(release, 5, 10, "AF_XDP with shared memory")
	checks := []Check{
		passed("root", "yes").failIf(rootErr),
		passed("kernel", release).failIf(kernelErr),
	}
	if rootErr == nil && kernelErr == nil {
		checks = append(checks, checkExistingLabs(ctx))
		checks = append(checks, checkTrialLabs(ctx)...)
	}
	return append(checks,
		checkCPUs(),
		checkIPv6(),
		checkJumboFrames(xsk.ThisKernel()),
		checkCongestionControl(),
		checkNeighbourTable(),
		checkOpenFiles(),
		checkHugePages(),
		checkTools(),
	)
}

func passed(name, detail string) Check { return Check{Name: name, Status: OK, Detail: detail} }

// warnIf turns the check into a warning, with advice after its detail, if there is a problem.
func (c Check) warnIf(problem bool, advice string) Check {
	if problem {
		c.Status = Warning
		c.Detail += ": " + advice
	}
	return c
}

// failIf turns the check into a failure, with err as its detail, if err is not nil.
func (c Check) failIf(err error) Check {
	if err != nil {
		c.Status = Failed
		c.Detail = err.Error()
	}
	return c
}

func checkCPUs() Check {
	cpus := len(machine.CPUs())
	return passed("cpus", fmt.Sprint(cpus)).warnIf(cpus <= 1, "hosts and switches share it, so use a large --scale")
}

func checkIPv6() Check {
	if machine.Sysctl("net/ipv6/conf/all/forwarding") == "" {
		return Check{Name: "ipv6", Status: Warning, Detail: "not in the kernel: hosts have only IPv4"}
	}
	return passed("ipv6", "in the kernel")
}

func checkJumboFrames(kernel xsk.Kernel) Check {
	const advice = "AF_XDP takes them only from Linux 6.6, so labs that use it get an MTU of at most 3000"
	if !kernel.HasMultiBuffer {
		return passed("jumbo frames", "only on offloaded ports").warnIf(true, advice)
	}
	return passed("jumbo frames", "yes")
}

func checkCongestionControl() Check {
	name := machine.Sysctl("net/ipv4/tcp_congestion_control")
	const advice = "hosts inherit it and it ignores ECN, so use `up --congestion dctcp` for experiments with ECN"
	return passed("congestion control", name).warnIf(strings.HasPrefix(name, "bbr"), advice)
}

func checkNeighbourTable() Check {
	entries := machine.IntSysctl("net/ipv4/neigh/default/gc_thresh3")
	advice := fmt.Sprintf(
		"for more than %d hosts, raise net.ipv4.neigh.default.gc_thresh3 and the same setting for IPv6", entries/4)
	return passed("neighbour table", fmt.Sprint(entries, " entries")).warnIf(entries != 0 && entries < 4096, advice)
}

func checkOpenFiles() Check {
	limit := machine.OpenFileLimit()
	advice := fmt.Sprintf("for more than about %d hosts, raise `ulimit -Hn`", limit/2)
	return passed("open files", fmt.Sprint(limit)).warnIf(limit < 4096, advice)
}

func checkHugePages() Check {
	pages := machine.IntSysctl("vm/nr_hugepages")
	return passed("huge pages", fmt.Sprintf("%d reserved; transparent huge pages are used if that is too few", pages))
}

func checkTools() Check {
	var missing []string
	for _, tool := range []string{"ping", "traceroute", "iperf3", "tcpdump"} {
		if _, err := exec.LookPath(tool); err != nil {
			missing = append(missing, tool)
		}
	}
	check := passed("tools", "ping, traceroute, iperf3 and tcpdump are useful on hosts")
	return check.warnIf(len(missing) > 0, "install "+strings.Join(missing, ", "))
}

// checkExistingLabs warns about labs that exist but are not running.
func checkExistingLabs(ctx context.Context) Check {
	labs, err := lab.List(ctx)
	if err != nil {
		return passed("labs", "").failIf(err)
	}
	var broken []string
	for _, info := range labs {
		if info.State != "running" {
			broken = append(broken, info.Name)
		}
	}
	advice := fmt.Sprintf("%v are broken, so remove them with `volur down --lab NAME`", broken)
	return passed("labs", fmt.Sprint(len(labs), " up")).warnIf(len(broken) > 0, advice)
}
