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

	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
)

// A fleet is simulated machines m1, m2 and so on, which share a bridge with the test. Each machine has an sshd, and
// its own namespaces for the network, mounts and processes. The bridge's port to a machine has the machine's name.
//
// As on CloudLab, the login is not root, has tcsh, and needs sudo. Its user exists only in the machines' own /etc.
type fleet struct {
	t *testing.T
	// folder has the SSH keys and configs.
	folder string
	// inits has the first process of each live machine, by the machine's number.
	inits map[int]*exec.Cmd
}

const fleetSetup = `
ip link add lan address 02:00:00:00:00:fe up type bridge
ip addr add 198.51.100.254/24 dev lan

for key in user host; do ssh-keygen -q -t ed25519 -N '' -f $key; done
echo "198.51.100.* $(cat host.pub)" > known_hosts

cat > ssh_config <<END
Host *
User guest
IdentityFile $PWD/user
IdentitiesOnly yes
UserKnownHostsFile $PWD/known_hosts
KexAlgorithms curve25519-sha256
END

cat > sshd_config <<END
HostKey $PWD/host
AuthorizedKeysFile /run/guest/user.pub
StrictModes no
PidFile none
END

cat > cshrc <<'END'
echo "Welcome to this machine"
echo -n "a line without an end"
stty erase ^H
umask 077
END

cat > sudoers <<END
Defaults env_reset, use_pty, secure_path=/usr/sbin:/usr/bin:/sbin:/bin
guest ALL=(ALL) NOPASSWD: ALL
END
`

// machineInit takes the machine's address, the path of sshd and the fleet's folder.
// It waits for a line on its standard input, which says that the interface nic exists.
const machineInit = `
mount -t proc proc /proc
mount -t tmpfs run /run
mount -t tmpfs lib /var/lib
mount -t tmpfs cache /var/cache
mkdir /run/sshd /run/guest /run/etc /run/work
cd %[3]s

mount -t overlay -o lowerdir=/etc,upperdir=/run/etc,workdir=/run/work etc /etc
echo "guest:*:54321:54321::/run/guest:$(command -v tcsh)" >> /etc/passwd
echo "guest:*:::::::" >> /etc/shadow
echo "127.0.0.1 $(uname -n)" >> /etc/hosts
install -m 440 sudoers /etc/sudoers
install -m 644 user.pub /run/guest
install -m 644 cshrc /run/guest/.cshrc

read has_nic
ip link set lo up
ip addr add %[1]s/24 dev nic
ip link set nic up
%[2]s -D -f "$PWD/sshd_config" &
wait
`

func newFleet(t *testing.T, machines int) *fleet {
	sandbox.Require(t, "ip", "ssh", "ssh-keygen", "sshd", "nsenter", "sudo", "tcsh")
	f := &fleet{t: t, folder: t.TempDir(), inits: map[int]*exec.Cmd{}}
	f.script(fleetSetup)
	t.Cleanup(func() {
		try(t, "down --all --forget")
		for n := range f.inits {
			f.kill(n)
		}
		script(t, "ip link del lan; ip route flush type unreachable")
		eventually(t, "no process is left", func() bool { return len(strays()) == 0 })
	})

	for n := 1; n <= machines; n++ {
		f.boot(n)
	}
	return f
}

// script runs a shell script in the fleet's folder, outside the machines.
func (f *fleet) script(text string) { script(f.t, "cd "+f.folder+"\n"+text) }

func addressOf(machine int) string { return fmt.Sprint("198.51.100.", machine) }

// boot starts machine n, and waits until its sshd listens.
func (f *fleet) boot(n int) {
	sshd, _ := exec.LookPath("sshd")
	init := exec.Command("sh", "-ec", fmt.Sprintf(machineInit, addressOf(n), sshd, f.folder))
	init.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:   syscall.CLONE_NEWNET | syscall.CLONE_NEWPID,
		Unshareflags: syscall.CLONE_NEWNS,
	}
	init.Stderr = os.Stderr
	stdin, err := init.StdinPipe()
	must(f.t, err)
	must(f.t, init.Start())
	f.inits[n] = init

	mac := fmt.Sprintf("02:00:00:00:00:%02d", n)
	f.script(fmt.Sprintf("ip link add m%d up master lan type veth peer nic address %s netns %d", n, mac, f.pid(n)))
	f.script("ip route flush type unreachable " + addressOf(n))
	_, _ = stdin.Write([]byte("\n"))

	eventually(f.t, "sshd listens", func() bool {
		conn, err := net.Dial("tcp", addressOf(n)+":22")
		return err == nil && conn.Close() == nil
	})
}

// kill disconnects machine n and then kills its processes, so that the other machines get no warning.
// The test's own route to it is withdrawn, which spares each command the wait for a connection.
func (f *fleet) kill(n int) {
	f.script(fmt.Sprintf("ip link del m%d; ip route replace unreachable %s", n, addressOf(n)))
	killAndReap(f.inits[n])
	delete(f.inits, n)
}

// cutOff takes machine n off the bridge. SSH still reaches it, as it would over a control network.
func (f *fleet) cutOff(n int) {
	f.script(fmt.Sprintf(`ip link set m%d nomaster address 02:00:00:00:00:fe
		ip route add %s dev m%[1]d src 198.51.100.254`, n, addressOf(n)))
}

// reconnect undoes cutOff.
func (f *fleet) reconnect(n int) {
	f.script(fmt.Sprintf("ip link set m%d master lan; ip route del %s", n, addressOf(n)))
}

func (f *fleet) pid(n int) int { return f.inits[n].Process.Pid }

// on runs a shell script on machine n, and returns its output.
func (f *fleet) on(n int, text string) string {
	f.t.Helper()
	target := fmt.Sprint(f.pid(n))
	r := finish(f.t, command(f.t, "nsenter", "--target", target, "--net", "--mount", "--pid", "sh", "-ec", text))
	if r.status != 0 {
		f.t.Fatalf("on m%d: %+v", n, r)
	}
	return r.out
}

// inNetns calls a function in the network namespace of machine n.
func (f *fleet) inNetns(n int, do func() error) error {
	namespace, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", f.pid(n)))
	if err != nil {
		return err
	}
	defer namespace.Close()
	return netns.DoIn(namespace, do)
}

// machinesFile writes the file for --machines, and returns its path. The first machines get one more setting each.
func (f *fleet) machinesFile(settings ...string) string {
	text := "version: 1\nssh_config: ssh_config\nmachines:\n"
	for n := 1; n <= len(f.inits); n++ {
		setting := ""
		if n <= len(settings) {
			setting = settings[n-1]
		}
		text += fmt.Sprintf("  - {name: m%d, ssh: %s, %s}\n", n, addressOf(n), setting)
	}
	path := filepath.Join(f.folder, "machines.yaml")
	must(f.t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// withLiveHosts returns a lab with only the hosts whose machines are alive. Each host's Netns becomes a path from
// the test's /run/netns into its machine, so that the test can enter the namespace.
func (f *fleet) withLiveHosts(lab inspection) inspection {
	var live []inspectedHost
	for _, host := range lab.Hosts {
		n := int(host.Machine[1] - '0')
		if f.inits[n] != nil {
			host.Netns = fmt.Sprintf("../../proc/%d/root/run/netns/%s", f.pid(n), host.Netns)
			live = append(live, host)
		}
	}
	lab.Hosts = live
	return lab
}

// listLeftovers prints Volur's files, any interface with XDP or in promiscuous mode, and any besides lo and nic.
const listLeftovers = `
find /run /var/lib -path '*volur*'
ip -o link | grep -v '^1: lo' | grep -e xdp -e PROMISC || true
ip -o link | tail -n +3
`

// checkClean checks that Volur has left nothing on some machines.
func (f *fleet) checkClean(machines ...int) {
	f.t.Helper()
	for _, n := range machines {
		eventually(f.t, "no process of Volur's is left", func() bool {
			return !strings.Contains(f.on(n, "cat /proc/[0-9]*/cmdline || true"), "volur")
		})
		if left := f.on(n, listLeftovers); left != "" {
			f.t.Errorf("left on m%d:\n%s", n, left)
		}
	}
}

// checkNoRecord checks that the operator's machine keeps no record of a distributed lab.
func checkNoRecord(t *testing.T) {
	t.Helper()
	if left, _ := filepath.Glob(os.Getenv("XDG_STATE_HOME") + "/*"); len(left) > 0 {
		t.Errorf("left behind: %q", left)
	}
}
