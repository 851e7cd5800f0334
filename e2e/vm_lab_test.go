//go:build vm

package e2e

import (
	"bufio"
	"flag"
	"strings"
	"testing"
)

var guestTests = flag.String("guest-run", "^TestGuest", "the pattern of the tests to run inside each virtual machine")

// guestPrograms are the programs that tests may use inside a virtual machine.
var guestPrograms = []string{
	"sh", "cat", "rm", "sleep", "sysctl", "ip", "ss", "tc", "nft", "ping", "traceroute", "iperf3", "tcpdump",
}

// TestVMRunsWholeLabs runs tests of this package inside a virtual machine that has no NIC.
func TestVMRunsWholeLabs(t *testing.T) {
	onEachKernel(t, func(t *testing.T, series string) {
		files := newGuestFiles(t, series)
		files.addPrograms(t, guestPrograms...)
		files.addFolder(t, "../examples", guestSources+"/examples")

		args := []string{"tests", "-test.v", "-test.run=" + *guestTests, "-host-port=" + *hostPort}
		qemu := guest{series: series, files: files, args: args}.command(t, t.TempDir())
		output, err := qemu.StdoutPipe()
		must(t, err)
		must(t, qemu.Start())

		var console strings.Builder
		for lines := bufio.NewScanner(output); lines.Scan(); {
			t.Log(lines.Text())
			console.WriteString(lines.Text() + "\n")
		}
		must(t, qemu.Wait())
		for _, want := range []string{"Linux " + series + ".", "--- PASS", guestPassed} {
			if !strings.Contains(console.String(), want) {
				t.Errorf("the guest did not print %q", want)
			}
		}
	})
}
