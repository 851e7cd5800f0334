//go:build vm

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
)

// kernelFolder is where `make test-vm` unpacks Debian's kernels, each in a folder that is named after its series.
const kernelFolder = "../bin/vm"

// onEachKernel runs a subtest for each series of kernels, one after the other.
func onEachKernel(t *testing.T, test func(t *testing.T, series string)) {
	sandbox.Require(t, "qemu-system-x86_64", "modprobe", "ip")
	for _, series := range []string{"6.1", "6.12"} {
		t.Run(series, func(t *testing.T) { test(t, series) })
	}
}

// A guest describes a virtual machine.
type guest struct {
	series string
	files  guestFiles
	// args are the arguments for runGuest. None may have a space.
	args []string
	// The guest has a NIC on each of these TAP devices in the namespace, and no other.
	taps      []string
	namespace string
}

// command prepares QEMU, which prints the guest's console. The folder gets a capture of each NIC.
func (g guest) command(t *testing.T, folder string) *exec.Cmd {
	kernels, _ := filepath.Glob(filepath.Join(kernelFolder, g.series, "boot/vmlinuz-*"))
	if len(kernels) != 1 {
		t.Fatalf("there is no kernel %s: run `make test-vm`", g.series)
	}
	must(t, os.WriteFile(folder+"/initramfs", g.files.initramfs(), 0o600))

	// Any warning of the kernel's ends the guest, and so fails the test.
	const options = "console=ttyS0 quiet mitigations=off panic=-1 oops=panic panic_on_warn=1"
	words := []string{
		"qemu-system-x86_64", "-accel", "tcg", "-m", "3072",
		"-nodefaults", "-display", "none", "-no-reboot", "-serial", "stdio",
		"-kernel", kernels[0],
		"-initrd", folder + "/initramfs",
		"-append", fmt.Sprintf("%s %s -- %s %s", options, guestRole.Variable(), guestRole, strings.Join(g.args, " ")),
	}
	// A guest that talks to nobody can have a clock that counts its instructions, at 4 ns each. Its tests then do not
	// time out when this machine is busy, and its idle time takes none.
	if len(g.taps) == 0 {
		words = append(words, "-icount", "shift=2,sleep=off")
	}
	for i, tap := range g.taps {
		words = append(words,
			"-netdev", fmt.Sprintf("tap,id=n%d,ifname=%s,script=no,downscript=no,vnet_hdr=off", i, tap),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=n%d,romfile=", i),
			"-object", fmt.Sprintf("filter-dump,id=d%d,netdev=n%d,file=%s/%s.pcap", i, i, folder, tap),
		)
	}
	if g.namespace != "" {
		words = append([]string{"ip", "netns", "exec", g.namespace}, words...)
	}
	qemu := exec.CommandContext(t.Context(), words[0], words[1:]...)
	qemu.Stderr = os.Stderr
	return qemu
}

// start boots the guest, which runs until the test ends. The folder that it returns has the file "console" and each
// NIC's capture.
func (g guest) start(t *testing.T) (folder string) {
	folder = t.TempDir()
	console, err := os.Create(folder + "/console")
	must(t, err)
	defer console.Close()

	qemu := g.command(t, folder)
	qemu.Stdout = console
	must(t, qemu.Start())
	t.Cleanup(func() {
		killAndReap(qemu)
		t.Logf("the guest's console:\n%s", readFile(t, folder, "console"))
	})
	return folder
}
