// Package doctor checks whether this machine can run labs, and says how to mend what it cannot.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"volur/internal/machine"
	"volur/testbed/bulk"
	"volur/testbed/lab"
)

// Status is how a check came out.
type Status string

// The statuses.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
)

// Check is one finding.
type Check struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
}

func warnUnless(fine bool, name, detail, advice string) Check {
	if fine {
		return Check{name, OK, detail}
	}
	return Check{name, Warning, detail + ": " + advice}
}

func failIf(err error, name, detail string) Check {
	if err != nil {
		return Check{name, Failed, err.Error()}
	}
	return Check{name, OK, detail}
}

// Run makes every check. As root it raises a small lab and removes it.
func Run(ctx context.Context) []Check {
	rootErr, release := machine.RequireRoot(), machine.Kernel()
	kernelErr := machine.RequireKernel(release, 5, 10, "AF_XDP with shared memory")
	checks := []Check{failIf(rootErr, "root", "yes"), failIf(kernelErr, "kernel", release)}
	if rootErr == nil && kernelErr == nil {
		checks = append(checks, leftovers(ctx))
		detail, err := trial(ctx)
		checks = append(checks, failIf(err, "trial lab", detail))
	}
	return append(checks, settings(release)...)
}

func settings(release string) []Check {
	congestion := machine.Setting("net/ipv4/tcp_congestion_control")
	cpus := len(machine.CPUs())
	neighbours := machine.IntSetting("net/ipv4/neigh/default/gc_thresh3")
	files := machine.OpenFileLimit()
	var missing []string
	for _, tool := range []string{"ping", "traceroute", "iperf3", "tcpdump"} {
		if _, err := exec.LookPath(tool); err != nil {
			missing = append(missing, tool)
		}
	}
	return []Check{
		warnUnless(cpus > 1, "cpus", fmt.Sprint(cpus), "hosts and switches share it, so use a large --scale"),
		warnUnless(machine.Setting("net/ipv6/conf/all/forwarding") != "", "ipv6", "in the kernel", "it is not, so hosts have IPv4 alone"),
		warnUnless(machine.RequireKernel(release, 6, 6, "") == nil, "jumbo frames", "need Linux 6.6", "keep MTUs to 3000"),
		warnUnless(!strings.HasPrefix(congestion, "bbr"), "congestion control", congestion, "hosts inherit it and it ignores ECN, so give such experiments `up --congestion dctcp`"),
		warnUnless(neighbours == 0 || neighbours >= 4096, "neighbour table", fmt.Sprint(neighbours, " entries"), fmt.Sprintf("raise net.ipv4.neigh.default.gc_thresh3 and its IPv6 twin for more than %d hosts", neighbours/4)),
		warnUnless(files >= 4096, "open files", fmt.Sprint(files), fmt.Sprintf("raise `ulimit -Hn` for more than about %d hosts", files/2)),
		{"huge pages", OK, fmt.Sprintf("%d reserved; transparent ones are used if they do not suffice", machine.IntSetting("vm/nr_hugepages"))},
		warnUnless(missing == nil, "tools", "ping, traceroute, iperf3 and tcpdump are handy in hosts", "install "+strings.Join(missing, ", ")),
	}
}

func leftovers(ctx context.Context) Check {
	summaries, err := lab.List(ctx)
	if err != nil {
		return failIf(err, "labs", "")
	}
	var broken []string
	for _, summary := range summaries {
		if summary.State != "running" {
			broken = append(broken, summary.Name)
		}
	}
	return warnUnless(broken == nil, "labs", fmt.Sprint(len(summaries), " up"), fmt.Sprintf("%v are broken, so remove them with `volur down --lab NAME`", broken))
}

// trial proves namespaces, veth, XDP, AF_XDP and checksums at once, by running TCP through them.
func trial(ctx context.Context) (detail string, err error) {
	l, err := lab.Up(ctx, "leafspine:2,1,1", lab.Options{Name: fmt.Sprint("doctor-", os.Getpid()), Rate: "unlimited"})
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()
	flow, err := bulk.Start(ctx, l, "h1", "h2", 0)
	if err != nil {
		return "", fmt.Errorf("TCP does not connect across it: %w", err)
	}
	defer flow.Close()
	goodput, err := bulk.Goodput(ctx, time.Second/2, flow)
	status, statusErr := l.Status(ctx)
	err = errors.Join(err, statusErr)
	if err == nil && goodput == 0 {
		err = errors.New("TCP connects across it and carries nothing")
	}
	return fmt.Sprintf("TCP crosses it at %.1f Gbit/s unshaped; AF_XDP is in %s mode", float64(goodput)/1e9, lab.Modes(status.Modes)), err
}
