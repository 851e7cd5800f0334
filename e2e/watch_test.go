package e2e

import (
	"bufio"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// killAndAwaitRestart kills a daemon, and waits until the supervisor has started another.
func killAndAwaitRestart(t *testing.T, daemon string) {
	t.Helper()
	pid := inspectLab(t).Daemons[daemon]
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	eventually(t, daemon+" is back", func() bool {
		r := try(t, "inspect --json")
		if r.status != 0 {
			return false
		}
		lab := decode[inspection](t, r.out)
		return lab.State == "running" && lab.Daemons[daemon] != pid
	})
}

// follow starts volur, and returns a function that reads its output until a line has some text, and returns that line.
func follow(t *testing.T, line string) (awaitLine func(text string) string) {
	cmd := command(t, binary, strings.Fields(line)...)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { killAndReap(cmd) })

	scanner := bufio.NewScanner(output)
	return func(text string) string {
		t.Helper()
		for scanner.Scan() {
			if strings.Contains(scanner.Text(), text) {
				return scanner.Text()
			}
		}
		t.Fatalf("volur %s never printed %s", line, text)
		return ""
	}
}

// faultsWithoutHits returns the table of faults without its last column, which counts hits.
func faultsWithoutHits(t *testing.T) string {
	return regexp.MustCompile(`(?m)\d+$`).ReplaceAllString(volur(t, "fault ls"), "")
}

func TestKilledDaemonsComeBackWithTheirState(t *testing.T) {
	up(t, "fattree:4 --scale 20")
	s := streamToH16(t, openLab(t), "h1")
	volur(t, "fault add link agg1 core1 --down")
	volur(t, "fault add switch tor3 --blackhole --for 1h")
	volur(t, "fault add switch tor4 --blackhole --after 1h")
	volur(t, "fault add switch tor5 --blackhole --for 1ms")
	volur(t, "link set tor2 agg1 --delay 7ms --one-way")
	volur(t, "reroute h2 h16 --new --dport 80 --via core4")
	inspectionBefore := volur(t, "inspect --json")
	faultsBefore := faultsWithoutHits(t)

	awaitEvent := follow(t, "events --interval 20ms")
	awaitEvent(`"link_down"`)
	for _, daemon := range []string{"switchd", "hostd", "service"} {
		killAndAwaitRestart(t, daemon)
		awaitEvent(daemon + " is back")
		s.awaitProgress()
	}

	// The links, the faults and the placement are listed as before, and are still in force.
	_, linksNow, _ := strings.Cut(volur(t, "inspect --json"), `"links"`)
	if !strings.HasSuffix(inspectionBefore, linksNow) {
		t.Errorf("the links have changed to:\n%s", linksNow)
	}
	if faultsNow := faultsWithoutHits(t); faultsNow != faultsBefore {
		t.Errorf("the faults have changed from\n%s\nto\n%s", faultsBefore, faultsNow)
	}
	if strings.Contains(volur(t, "paths h1 h16"), "core1") {
		t.Error("the link to core1 is no longer down")
	}
	if try(t, "exec h1 -- ping -c 1 -W 0.2 h5").status == 0 {
		t.Error("the black hole at tor3 is gone")
	}
	if reportOfH1(t).Entries["placements"] == 0 {
		t.Error("the placement is gone")
	}
	contains(t, volur(t, "fault add switch tor6 --loss 1%"), "Fault 5 ")
	contains(t, volur(t, "stats"), "switchd has started again")

	for _, name := range []string{
		"", "lab.json", "switchd.sock", "hostd.sock", "service.sock", "switchd.memory.json",
	} {
		path := "/run/volur/fattree-4/" + name
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is missing or open to other users: %v", path, err)
		}
	}
}

func TestAWatcherEndsWithItsLab(t *testing.T) {
	up(t, "leafspine:2,2,1")
	volur(t, "fault add switch spine1 --blackhole")

	var log strings.Builder
	watcher := command(t, binary, "events", "--interval", "20ms")
	watcher.Stderr = &log
	output, err := watcher.StdoutPipe()
	must(t, err)
	must(t, watcher.Start())
	if !bufio.NewScanner(output).Scan() {
		t.Error("the watcher printed no event for the fault")
	}

	volur(t, "down")
	if err := watcher.Wait(); err == nil || !strings.Contains(log.String(), "no lab is up") {
		t.Errorf("got %v: %s", err, &log)
	}
}

func TestMetricsTopAndCompletionKnowTheLab(t *testing.T) {
	up(t, "../examples/linux.yaml --scale 10", "curl")
	client, server := connect(t, openLab(t), "a", "b", overIPv4)
	startStream(t, client, server).awaitProgress()

	contains(t, volur(t, "top --count 1 --interval 300ms"), "Lab linux is running", "a > leaf1")
	contains(t, volur(t, "metrics"),
		`volur_link_bytes_total{from="a",to="leaf1",daemon="switchd"}`,
		`volur_hostd_table_entries{table="flows",daemon="hostd"} 2`,
		`volur_service_subscribers{daemon="service"} 1`,
		`volur_agent_predictable{switch="leaf1",daemon="agent"} 1`,
		`process_open_fds{daemon="agent"}`,
	)

	// A daemon can also serve its metrics over HTTP.
	script(t, "echo 'metrics: 127.0.0.1:7481' >> /run/volur/linux/service.yaml")
	volur(t, "restart service")
	const fetch = "ip netns exec volur.linux curl -s --noproxy '*' --retry 5 --retry-connrefused 127.0.0.1:7481/metrics"
	contains(t, tryScript(t, fetch).out, "volur_service_state_version")

	// Completion works without root. The last line tells the shell not to offer file names.
	completion := command(t, binary, "__complete", "fault", "add", "link", "leaf1", "sp")
	dropRoot(completion)
	if r := finish(t, completion); r.out != "spine1\nspine2\n:4\n" {
		t.Errorf("got %+v", r)
	}
}
