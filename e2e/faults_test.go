package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"volur/testbed"
)

// checkCut checks that a fault drops a ping, so that no short wait decides the result.
func checkCut(t *testing.T, host, arguments string) {
	t.Helper()
	eventually(t, "a fault drops ping "+arguments+" from "+host, func() bool {
		before := stats(t).Drops["fault"]
		if r := try(t, "exec "+host+" -- ping -c1 -W0.05 "+arguments); r.status == 0 {
			t.Fatalf("%s reaches %s:\n%s", host, arguments, r.out)
		}
		return stats(t).Drops["fault"] > before
	})
}

// echoesReceived returns how many IPv4 pings a host's kernel has counted.
func echoesReceived(t *testing.T, host string) string {
	return strings.Fields(onHost(t, host, "nstat -asz IcmpInEchos | tail -1"))[1]
}

func TestAPartitionCutsEveryLinkAndAddressOfItsHosts(t *testing.T) {
	up(t, "../examples/dual-homed.yaml --probes 0", "ping", "nstat")
	onHost(t, "h2", "ip address add 10.0.1.77/24 dev eth0")
	awaitPing(t, "h1", "10.0.1.77")

	contains(t, volur(t, "fault add partition h1 *"), "partition h1 *: cut")
	for _, target := range []string{"-4 h2", "-6 h2", "-4 h3", "-6 h4", "h3-eth1", "-I eth1 h2-eth1", "10.0.1.77"} {
		checkCut(t, "h1", target)
	}
	checkCut(t, "h4", "h1-eth1")
	awaitPing(t, "h2", "h3")
	volur(t, "restart switchd")
	checkCut(t, "h1", "h4")
	volur(t, "fault clear")
	awaitPing(t, "h1", "h4")

	// Requests from h2 arrive, though the two must first resolve each other. Only h1's packets are lost.
	volur(t, "fault add partition h1 h2 --one-way")
	onHost(t, "h1", "ip neighbour flush all")
	onHost(t, "h2", "ip neighbour flush all")
	atH1 := echoesReceived(t, "h1")
	atH2 := echoesReceived(t, "h2")
	checkCut(t, "h2", "-4 h1")
	checkCut(t, "h1", "-4 h2")
	if echoesReceived(t, "h1") == atH1 || echoesReceived(t, "h2") != atH2 {
		t.Error("the partition does not cut just the way from h1 to h2")
	}
}

// pingReplies returns the sequence number and the round trip of each reply that ping printed, in order of arrival.
func pingReplies(output string) (numbers []int, times []time.Duration) {
	for _, match := range regexp.MustCompile(`icmp_seq=(\d+) .*time=([\d.]+) ms`).FindAllStringSubmatch(output, -1) {
		number, _ := strconv.Atoi(match[1])
		took, _ := time.ParseDuration(match[2] + "ms")
		numbers = append(numbers, number)
		times = append(times, took)
	}
	return numbers, times
}

func TestLinuxSeesDelayReorderingDuplicatesAndALowerRate(t *testing.T) {
	up(t, twoRacks+" --scale 2", "ping", "iperf3", "tcpdump")
	lab := openLab(t)
	awaitPing(t, "h1", "h3")
	const burst = "exec h1 -- ping -4 -c30 -l30 -w10 h3"

	volur(t, "fault add host h1 --one-way --delay 20ms --jitter 5ms")
	numbers, times := pingReplies(volur(t, burst))
	if len(numbers) != 30 || !slices.IsSorted(numbers) || slices.Min(times) < 2*15*time.Millisecond {
		t.Errorf("with jitter, the replies %v took %v", numbers, times)
	}
	volur(t, "fault clear")

	volur(t, "fault add switch spine1 --delay 200ms --reorder 50% --match proto=icmp,dst=h3 --seed 1")
	if numbers, _ := pingReplies(volur(t, burst)); len(numbers) != 30 || slices.IsSorted(numbers) {
		t.Errorf("with reordering, the replies are %v", numbers)
	}
	volur(t, "fault clear")

	volur(t, "fault add partition h1 h3 --one-way --duplicate 100%")
	stop := background(t, "h1", "ping -4 -i0.05 -c600 h3")
	file := filepath.Join(t.TempDir(), "in.pcap")
	onHost(t, "h3", "tcpdump -Z root --immediate-mode -i eth0 -Q in -c3 -w "+file+" icmp")
	stop()
	seen := regexp.MustCompile(`seq \d+`).FindAllString(finish(t, command(t, "tcpdump", "-nr", file)).out, -1)
	if len(slices.Compact(slices.Clone(seen))) != 2 {
		t.Errorf("tcpdump saw no request twice: %q", seen)
	}
	volur(t, "fault clear")

	// A slow machine can only lower the goodput.
	for _, match := range []string{"", "dport=5201"} {
		slow := testbed.Fault{Kind: testbed.OnHost, Nodes: []string{"h1"}, Rate: 20e6, Match: match}
		id, err := lab.AddFault(t.Context(), slow)
		must(t, err)
		if got := iperf(t, "h1", "h3", "--time 1").Received.Bitrate; got == 0 || got > 1.1*10e6 {
			t.Errorf("with the match %q, iperf3 got %.0f bit/s", match, got)
		}
		must(t, lab.ClearFaults(t.Context(), id))
	}
}

// checkFaultsAcrossMachines delays the packets between hosts of two machines, and kills the far one's programs.
func checkFaultsAcrossMachines(t *testing.T, near, far string) {
	volur(t, fmt.Sprintf("fault add partition %s %s --delay 5ms", near, far))
	_, times := pingReplies(volur(t, "exec "+near+" -- ping -c1 "+far))
	if roundTrip := 2 * 20 * 5 * time.Millisecond; slices.Min(times) < roundTrip {
		t.Errorf("at scale 20, a ping took %v", times)
	}

	pid := onHost(t, far, "setsid sleep 600 >/dev/null 2>&1 </dev/null & echo $!")
	volur(t, "fault add host "+far+" --kill")
	contains(t, volur(t, "fault clear"), "2 faults")
	if left := onHost(t, far, "cat /proc/"+strings.TrimSpace(pid)+"/cmdline 2>/dev/null || true"); left != "" {
		t.Errorf("a killed host still runs %q", left)
	}
}
