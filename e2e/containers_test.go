package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"volur/internal/localapi"
	"volur/internal/testkit/sandbox"
	imagecache "volur/testbed/image"
	"volur/testbed/image/imagetest"
)

// shellImage builds an image that runs a shell as the user "app", and gives the test a cache of its own.
func shellImage(t *testing.T) imagetest.Image {
	sandbox.Require(t, "runc")
	t.Setenv(imagecache.CacheVariable, t.TempDir())
	return imagetest.Build(t, imagetest.Spec{
		Programs:   []string{"sh", "cat", "id", "sleep", "tty", "iperf3"},
		Files:      map[string]string{"/etc/passwd": "app:x:1000:1001::/home:/bin/sh\n"},
		Cmd:        []string{"sh"},
		Env:        []string{"A=image", "B=image"},
		User:       "app",
		WorkingDir: "/etc",
	})
}

// hostsOnOneSwitch writes a topology with the hosts h1, h2 and so on, each with the given keys.
func hostsOnOneSwitch(t *testing.T, keys ...string) string {
	var hosts, links string
	for i, text := range keys {
		hosts += fmt.Sprintf("  - {name: h%d, %s}\n", i+1, text)
		links += fmt.Sprintf("  - endpoints: [h%d, s1]\n", i+1)
	}
	// This runs after the lab is taken down.
	t.Cleanup(func() { checkNoMountOrCgroup(t) })
	return writeFile(t, "hosts.yaml", "version: 1\nname: hosts\nswitches: [s1]\nhosts:\n"+hosts+"links:\n"+links)
}

func checkNoMountOrCgroup(t *testing.T) {
	t.Helper()
	var run syscall.Stat_t
	must(t, syscall.Stat("/run", &run))
	for line := range strings.Lines(readFile(t, "/proc/self/mounts")) {
		folder := strings.Fields(line)[1]
		groups, _ := filepath.Glob(fmt.Sprintf("%s/volur.hosts.%d.%d", folder, run.Dev, run.Ino))
		if strings.HasPrefix(folder, "/run/volur") || len(groups) > 0 {
			t.Errorf("left behind: %s %q", folder, groups)
		}
	}
}

func isRunning(argv ...string) bool {
	return slices.Contains(strays(), strings.Join(argv, "\x00")+"\x00")
}

func awaitLogs(t *testing.T, host, want string) {
	t.Helper()
	eventually(t, host+" has written "+want, func() bool { return strings.Contains(volur(t, "logs", host), want) })
}

func TestContainerHosts(t *testing.T) {
	shell := shellImage(t)
	data := writeFile(t, "data", "from the machine\n")
	must(t, os.Chmod(data, 0o666))
	up(t, "--rate 20Mbit "+hostsOnOneSwitch(t,
		fmt.Sprintf(`image: %q, env: {B: host}, binds: ["%s:/data:ro"], private: [/tmp]`, shell.Serve(t), data),
		fmt.Sprintf(`image: %q, command: [iperf3, -s, --forceflush], private: [/tmp]`, shell.Archive(t)),
		fmt.Sprintf(`image: %q, command: "echo all; echo done >&2"`, shell.Folder(t)),
	), "script", "ip")

	t.Run("a program has the image's settings and the host's", func(t *testing.T) {
		got := volur(t, "exec h1 -- sh -c", `echo $A $B $PWD $HOME $(id -u) $(id -g); cat /data /etc/hostname`)
		contains(t, got, "image host /etc /home 1000 1001\nfrom the machine\nh1\n")
		checkFails(t, 2, "Read-only", "exec h1 -- sh -c", "echo > /data")
		checkFails(t, 127, "--outside", "exec h1 -- ip address")
		contains(t, volur(t, "exec --outside h1 -- ip address"), inspectLab(t).Hosts[0].IP)
	})
	t.Run("names resolve and hostd counts", func(t *testing.T) {
		awaitLogs(t, "h2", "Server listening")
		volur(t, "exec h1 -- iperf3 -c h2 -n 200K")
		contains(t, volur(t, "flows h1"), "5201")
	})
	t.Run("streams and the status pass through", func(t *testing.T) {
		out := filepath.Join(t.TempDir(), "out")
		r := tryScript(t, fmt.Sprintf(`%s exec h1 -- sh -c 'cat; echo oh >&2; sleep 901 & exit 7' <%s >%s 2>&1`,
			binary, data, out))
		if got := readFile(t, out); r.status != 7 || got != "from the machine\noh\n" {
			t.Errorf("got %+v and %q", r, got)
		}
		var stat syscall.Stat_t
		if err := syscall.Stat(out, &stat); err != nil || stat.Uid != 0 {
			t.Errorf("the output now belongs to user %d (%v)", stat.Uid, err)
		}
		eventually(t, "the program's daemon runs on", func() bool { return isRunning("sleep", "901") })
	})
	t.Run("a shell gets a terminal", func(t *testing.T) {
		cmd := command(t, "script", "-qec", binary+" shell h1", "/dev/null")
		keys, err := cmd.StdinPipe()
		must(t, err)
		fmt.Fprintln(keys, "tty; exit 9")
		if r := finish(t, cmd); r.status != 9 || !strings.Contains(r.out, "/dev/pts/0") {
			t.Errorf("got %+v", r)
		}
	})
	t.Run("the Go API's variables and signals reach the program", func(t *testing.T) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
			cmd := openLab(t).Command(t.Context(), "h1", "sh", "-c", `trap "exec sleep $B" USR1; sleep 905 & wait`)
			cmd.Env = append(cmd.Env, "B=902")
			must(t, cmd.Start())
			eventually(t, "the program runs", func() bool { return isRunning("sleep", "905") })
			must(t, cmd.Process.Signal(syscall.SIGUSR1))
			eventually(t, "the program and its child have got the signal", func() bool {
				return isRunning("sleep", "902") && !isRunning("sleep", "905")
			})
			must(t, cmd.Process.Signal(signal))
			_ = cmd.Wait()
			eventually(t, "the program has ended", func() bool { return !isRunning("sleep", "902") })
		}
	})
	t.Run("a command that has ended leaves its output and its container", func(t *testing.T) {
		r := try(t, "logs h3 --follow --json")
		contains(t, r.out, `{"host":"h3","text":"all"}`, `{"host":"h3","text":"done"}`)
		contains(t, r.log, "ended with status 0")
		contains(t, volur(t, "exec h3 -- id -u"), "1000")
	})
}

func TestPlainHostsWithSettings(t *testing.T) {
	sandbox.Require(t)
	private := t.TempDir()
	data := writeFile(t, "data", "from the machine\n")
	up(t, hostsOnOneSwitch(t,
		fmt.Sprintf(`command: "echo $A on $VOLUR_HOST > %[1]s/own; echo ready; sleep 900", env: {A: set}, `+
			`private: [%[1]s, /run], binds: ["%s:%[1]s/new/data:ro"]`, private, data),
		"memory: 32MiB, cpus: 0.5",
	))

	awaitLogs(t, "h1", "ready")
	contains(t, volur(t, "exec h1 -- cat", private+"/own", private+"/new/data"), "set on h1\nfrom the machine\n")
	checkFails(t, 1, "Read-only", "exec h1 -- touch", private+"/new/data")
	if entries, _ := os.ReadDir(private); len(entries) > 0 {
		t.Errorf("the machine sees %v", entries)
	}
	checkFails(t, 2, "neither a command nor an image", "logs h2")

	// dd fills a buffer of the block's size.
	const fill = " -- dd if=/dev/zero of=/dev/null count=1 bs="
	volur(t, "exec h2"+fill+"1M")
	volur(t, "exec --outside h2"+fill+"64M")
	if r := try(t, "exec h2"+fill+"64M"); r.status != -1 {
		t.Errorf("the program outgrew the host's memory, and was not killed: %+v", r)
	}
	quota := volur(t, "exec h2 -- sh -c", `for group in $(cut -d: -f3 /proc/self/cgroup | grep volur); do
		cat /sys/fs/cgroup$group/../cpu.max /sys/fs/cgroup/cpu$group/../cpu.cfs_quota_us; done; true`)
	contains(t, quota, "50000")
}

func TestHostsArePausedKilledAndStartedAgain(t *testing.T) {
	shell := shellImage(t)
	const counter = `private: [/tmp], command: "echo -n x >> /tmp/n; echo start $(cat /tmp/n); exec sleep 900"`
	up(t, hostsOnOneSwitch(t, fmt.Sprintf("image: %q, %s", shell.Folder(t), counter), counter, ""))
	hosts := []string{"h1", "h2", "h3"}
	background(t, "h3", "sleep 903")
	outside := command(t, binary, "exec", "--outside", "h1", "--", "sleep", "904")
	must(t, outside.Start())
	defer killAndReap(outside)
	eventually(t, "the programs run", func() bool { return isRunning("sleep", "903") && isRunning("sleep", "904") })
	awaitLogs(t, "h1", "start x\n")
	awaitLogs(t, "h2", "start x\n")

	for _, host := range hosts {
		volur(t, "fault add host --pause", host)
	}
	eventually(t, "three programs are frozen", func() bool { return countFrozenSleeps() == 3 })
	volur(t, "fault clear")
	eventually(t, "no program is frozen", func() bool { return countFrozenSleeps() == 0 })

	for _, host := range hosts {
		volur(t, "fault add host --kill", host)
	}
	eventually(t, "the programs are killed", func() bool {
		return !isRunning("sleep", "900") && !isRunning("sleep", "903")
	})
	if !isRunning("sleep", "904") {
		t.Error("the program outside the host was killed")
	}
	checkFails(t, 1, "a fault has killed h1", "exec h1 -- id")
	volur(t, "fault clear")
	contains(t, volur(t, "exec h1 -- id -u"), "1000")
	awaitLogs(t, "h1", "start x\nstart xx\n")
	awaitLogs(t, "h2", "start x\nstart xx\n")

	// down must cope with a paused container, and with a lab whose keeper and record are gone.
	volur(t, "fault add host h1 --pause")
	keeper, _ := localapi.ListenerPID("/run/volur/hosts/keeper.sock")
	if keeper == 0 {
		t.Fatal("the lab has no keeper")
	}
	must(t, syscall.Kill(keeper, syscall.SIGKILL))
	must(t, os.Remove("/run/volur/hosts/lab.json"))
}

// countFrozenSleeps counts the sleep programs whose cgroup the kernel reports as frozen.
func countFrozenSleeps() (count int) {
	read := func(path string) string {
		text, _ := os.ReadFile(path) // A process may have just exited.
		return string(text)
	}
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		_, group, _ := strings.Cut(read(process+"/cgroup"), "0::")
		events := strings.TrimSpace(group) + "/cgroup.events"
		isFrozen := strings.Contains(read("/sys/fs/cgroup"+events)+read("/sys/fs/cgroup/unified"+events), "frozen 1")
		if isFrozen && read(process+"/comm") == "sleep\n" {
			count++
		}
	}
	return count
}

func TestHostsThatCannotRunLeaveNothing(t *testing.T) {
	shell := fmt.Sprintf("image: %q", shellImage(t).Folder(t))
	refused := func(status int, message, keys string) {
		t.Helper()
		checkFails(t, status, message, "up "+hostsOnOneSwitch(t, keys, "memory: 64MB"))
		checkNothingLeft(t)
		checkNoMountOrCgroup(t)
	}
	refused(2, "host h1: image oci:/missing", `image: "oci:/missing"`)
	refused(2, "docker save", fmt.Sprintf(`image: "docker-archive:%s"`, writeFile(t, "broken.tar", "no archive")))
	refused(2, "binds /missing", shell+`, binds: ["/missing:/data"]`)
	refused(1, `"missing": executable file not found`, shell+", command: [missing]")
	refused(1, "the command of h1 ended with status 127", "command: [missing]")

	t.Setenv("PATH", t.TempDir())
	refused(2, "need runc", shell)
}
