package e2e

import (
	"bufio"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

func killAndAwait(t *testing.T, daemon string) {
	t.Helper()
	pid := decode[inspection](t, volur(t, "inspect --json")).Daemons[daemon]
	must(t, syscall.Kill(pid, syscall.SIGKILL))
	eventually(t, daemon+" is back", func() bool {
		r := try(t, "inspect --json")
		return r.status == 0 && decode[inspection](t, r.out).State == "running" && decode[inspection](t, r.out).Daemons[daemon] != pid
	})
}

// follow starts a command, and returns a function that reads its output up to a line with some text.
func follow(t *testing.T, line string) (await func(text string) string) {
	cmd := command(t, binary, strings.Fields(line)...)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	scanner := bufio.NewScanner(output)
	return func(text string) string {
		t.Helper()
		for scanner.Scan() {
			if strings.Contains(scanner.Text(), text) {
				return scanner.Text()
			}
		}
		t.Fatalf("volur %s never said %s", line, text)
		return ""
	}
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
	listFaults := func() string { return regexp.MustCompile(`(?m)\d+$`).ReplaceAllString(volur(t, "fault ls"), "") } // less their hits
	links, faults := volur(t, "inspect --json"), listFaults()
	await := follow(t, "events --interval 20ms")
	await(`"link_down"`)
	for _, daemon := range []string{"switchd", "hostd", "service"} {
		killAndAwait(t, daemon)
		await(daemon + " is back")
		s.flows()
	}
	if _, now, _ := strings.Cut(volur(t, "inspect --json"), `"links"`); !strings.HasSuffix(links, now) || listFaults() != faults {
		t.Errorf("links or faults have changed:\n%s", volur(t, "fault ls"))
	}
	if strings.Contains(volur(t, "paths h1 h16"), "core1") || try(t, "exec h1 -- ping -c 1 -W 0.2 h5").status == 0 || reportOfH1(t).Entries["placements"] == 0 {
		t.Error("a fault or the placement is no longer in force")
	}
	contains(t, volur(t, "fault add switch tor6 --loss 1%"), "Fault 5 ")
	contains(t, volur(t, "stats"), "switchd has started again")
	for _, path := range []string{"", "lab.json", "switchd.sock", "hostd.sock", "service.sock", "switchd.memory.json"} {
		if info, err := os.Stat("/run/volur/fattree-4/" + path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("others can get at %q: %v", path, err)
		}
	}
}

func TestAWatcherEndsWithItsLab(t *testing.T) {
	up(t, "leafspine:2,2,1")
	volur(t, "fault add switch spine1 --blackhole")
	var complaint strings.Builder
	cmd := command(t, binary, "events", "--interval", "20ms")
	cmd.Stderr = &complaint
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	if !bufio.NewScanner(output).Scan() {
		t.Error("it told of no fault")
	}
	volur(t, "down")
	if err := cmd.Wait(); err == nil || !strings.Contains(complaint.String(), "no lab is up") {
		t.Errorf("got %v: %s", err, &complaint)
	}
}

func TestMetricsTopAndCompletionKnowTheLab(t *testing.T) {
	up(t, "../examples/linux.yaml --scale 10", "curl")
	from, to := connect(t, openLab(t), "a", "b", false)
	startStream(t, from, to).flows()
	contains(t, volur(t, "top --count 1 --interval 300ms"), "Lab linux is running", "a > leaf1")
	contains(t, volur(t, "metrics"), `volur_link_bytes_total{from="a",to="leaf1",daemon="switchd"}`, `volur_hostd_table_entries{table="flows",daemon="hostd"} 2`,
		`volur_service_subscribers{daemon="service"} 1`, `volur_agent_predictable{switch="leaf1",daemon="agent"} 1`, `process_open_fds{daemon="agent"}`)
	script(t, "echo 'metrics: 127.0.0.1:7481' >> /run/volur/linux/service.yaml")
	volur(t, "restart service")
	contains(t, finish(t, command(t, "ip", strings.Fields("netns exec volur.linux curl -s --noproxy * --retry 5 --retry-connrefused 127.0.0.1:7481/metrics")...)).out, "volur_service_state_version")

	asUser := command(t, binary, "__complete", "fault", "add", "link", "leaf1", "sp")
	asUser.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	if r := finish(t, asUser); r.out != fmt.Sprint("spine1\nspine2\n:", 4, "\n") {
		t.Errorf("got %+v", r)
	}
}
