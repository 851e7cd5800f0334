package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"volur/internal/testkit/sandbox"
)

// A fleet is "machines" m1, m2 and so on, on one bridge with the tests. Each has an sshd, and namespaces for its network, files and processes.
type fleet struct {
	t      *testing.T
	folder string
	inits  map[int]*exec.Cmd
}

func newFleet(t *testing.T, machines int) *fleet {
	sandbox.Require(t, "ip", "ssh", "ssh-keygen", "sshd", "nsenter")
	f := &fleet{t, t.TempDir(), map[int]*exec.Cmd{}}
	f.script(`ip link add lan up type bridge; ip addr add 198.51.100.254/24 dev lan
		for key in user host; do ssh-keygen -q -t ed25519 -N '' -f $key; done
		echo "198.51.100.* $(cat host.pub)" > known_hosts
		printf 'Host *\nUser root\nIdentityFile %s/user\nIdentitiesOnly yes\nUserKnownHostsFile %s/known_hosts\nKexAlgorithms curve25519-sha256\n' $PWD $PWD > ssh_config
		printf 'HostKey %s/host\nAuthorizedKeysFile %s/user.pub\nStrictModes no\nSetEnv HOME=/run\nPidFile none\n' $PWD $PWD > sshd_config`)
	t.Cleanup(func() {
		try(t, "down --all --forget")
		for n := range f.inits {
			f.kill(n)
		}
		script(t, "ip link del lan")
		eventually(t, "no process is left", func() bool { return len(strays()) == 0 })
	})
	for n := 1; n <= machines; n++ {
		f.boot(n)
	}
	return f
}

func (f *fleet) script(text string) { script(f.t, "cd "+f.folder+"; "+text) }

func addressOf(machine int) string { return fmt.Sprint("198.51.100.", machine) }

func (f *fleet) boot(n int) {
	sshd, _ := exec.LookPath("sshd")
	init := exec.Command("sh", "-ec", fmt.Sprintf(`mount -t proc proc /proc; mount -t tmpfs run /run; mount -t tmpfs lib /var/lib; mkdir /run/sshd; read plugged
		ip link set lo up; ip addr add %s/24 dev nic; ip link set nic up; %s -D -f %s/sshd_config & wait`, addressOf(n), sshd, f.folder))
	init.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS}
	init.Stderr = os.Stderr
	plugged, err := init.StdinPipe()
	must(f.t, err)
	must(f.t, init.Start())
	f.inits[n] = init
	f.script(fmt.Sprintf("ip link add m%d up master lan type veth peer nic address 02:00:00:00:00:%02[1]d netns %d", n, init.Process.Pid))
	_, _ = plugged.Write([]byte("\n"))
	eventually(f.t, "sshd listens", func() bool {
		conn, err := net.Dial("tcp", addressOf(n)+":22")
		return err == nil && conn.Close() == nil
	})
}

// kill pulls the cable, and then the plug.
func (f *fleet) kill(n int) {
	f.script(fmt.Sprint("ip link del m", n))
	_, _ = f.inits[n].Process.Kill(), f.inits[n].Wait()
	delete(f.inits, n)
}

func (f *fleet) root(n int) string { return fmt.Sprintf("/proc/%d/root", f.inits[n].Process.Pid) }

func (f *fleet) on(n int, text string) string {
	f.t.Helper()
	r := finish(f.t, command(f.t, "nsenter", "--target", fmt.Sprint(f.inits[n].Process.Pid), "--net", "--mount", "--pid", "sh", "-ec", text))
	if r.status != 0 {
		f.t.Fatalf("on m%d: %+v", n, r)
	}
	return r.out
}

// list writes a file of all machines, with some more settings for the first few.
func (f *fleet) list(settings ...string) string {
	text := "version: 1\nssh_config: ssh_config\nmachines:\n"
	for n := 1; n <= len(f.inits); n++ {
		text += fmt.Sprintf("  - {name: m%d, ssh: %s, %s}\n", n, addressOf(n), append(settings, make([]string, n)...)[n-1])
	}
	path := filepath.Join(f.folder, "machines.yaml")
	must(f.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// reachable returns the hosts of a lab that are on living machines, each with the way to its namespace from /run/netns.
func (f *fleet) reachable(lab inspection) inspection {
	hosts := lab.Hosts
	lab.Hosts = nil
	for _, host := range hosts {
		if n := int(host.Machine[1] - '0'); f.inits[n] != nil {
			host.Netns = "../.." + f.root(n) + "/run/netns/" + host.Netns
			lab.Hosts = append(lab.Hosts, host)
		}
	}
	return lab
}

func (f *fleet) checkClean(machines ...int) {
	f.t.Helper()
	for _, n := range machines {
		var left string
		eventually(f.t, "no process of ours is left", func() bool { return !strings.Contains(f.on(n, "cat /proc/[0-9]*/cmdline || true"), "vol"+"ur") })
		left = f.on(n, "find /run /var/lib -path '*volur*'; ip -o link | grep -v '^1: lo' | grep -e xdp -e PROMISC || true; ip -o link | tail -n +3")
		if left != "" {
			f.t.Errorf("left on m%d:\n%s", n, left)
		}
	}
}

func checkNoRecord(t *testing.T) {
	t.Helper()
	if left, _ := filepath.Glob(os.Getenv("XDG_STATE_HOME") + "/*"); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}
