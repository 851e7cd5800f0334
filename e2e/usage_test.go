package e2e

import (
	"os"
	"strings"
	"testing"
)

// asUser runs volur without root.
func asUser(t *testing.T, line string) result {
	cmd := command(t, binary, strings.Fields(line)...)
	if os.Geteuid() == 0 {
		dropRoot(cmd)
	}
	return finish(t, cmd)
}

func TestWhatNeedsNoRoot(t *testing.T) {
	type validation struct {
		Hosts, Switches, Links int
		Warnings               []string
	}
	paper := decode[validation](t, asUser(t, "validate paper --json").out)
	if paper.Hosts != 48 || paper.Switches != 32 || paper.Links != 120 {
		t.Errorf("got %+v", paper)
	}
	if paper.Warnings == nil || len(paper.Warnings) > 0 {
		t.Errorf("the warnings are %#v, want an empty list", paper.Warnings)
	}

	plan := decode[inspection](t, asUser(t, "up leafspine:2,2,3 --dry-run --json").out)
	if len(plan.Hosts) != 6 || plan.Hosts[5].IP != "10.0.2.4" || plan.Hosts[5].IP6 != "fd10:2::4" {
		t.Errorf("the hosts are %+v", plan.Hosts)
	}
	if plan.Links[6].B != "spine1" || plan.PIDs == nil {
		t.Errorf("got %+v", plan)
	}

	contains(t, asUser(t, "predict h1 h2 --topo paper --sport 1 --dport 2").out, "tor1", "(bridged)")
	contains(t, asUser(t, "workload websearch --json").out, `"mean_bytes": 1711250`)
	contains(t, asUser(t, "version --json").out, `"version"`)
}

func TestBadUsageExitsTwoWithOneMessage(t *testing.T) {
	for line, want := range map[string]string{
		"up paper --balance congo":                 "conga",
		"up paper --tau 1m":                        "must be from",
		"up fattree:18 --balance volur":            "over 64 shortest paths",
		"up paper --balance wcmp --group modulo":   "leave out one",
		"up paper":                                 "needs root",
		"down":                                     "needs root",
		"frobnicate":                               "unknown command",
		"fault":                                    "choose from add, ls, clear",
		"link sett":                                `did you mean "set"`,
		"up":                                       "Usage: volur up TOPO",
		"up papr":                                  "neither a file nor a preset",
		"up paper --scale 0":                       "from 1 to",
		"up paper --rate 10":                       "needs a unit",
		"up paper --wire copper":                   "choose from memory, veth",
		"up paper --lab ../x":                      "cannot be used",
		"up paper --probes many":                   "whole number",
		"workload nothing":                         "neither a file nor a built-in workload",
		"localize --threshold 1%":                  "have a threshold",
		"localize --method guess":                  "choose from default, passive, paper, votes",
		"localize /":                               "cannot read /",
		"run nothing.yaml --out x":                 "cannot read the experiment",
		"report /":                                 "holds no results",
		"validate /":                               "is a directory",
		"capture a b":                              `"write" not set`,
		"fault add link a b --loss 5":              "with the sign",
		"predict h1 h99 --topo paper":              `unknown host "h99"`,
		"predict h1 h9 --topo paper --dport 1":     "give --sport",
		"predict h1 h1 --topo paper --proto icmp":  "name two hosts",
		"predict h1 h9 --topo paper --sport 70000": "from 0 to 65535",
		"steer h1 h9 --topo paper --dport 1":       "via",
		"steer h1 h9 --topo paper --dport 1 --via core1": "no route from h1 to h9 passes core1",
	} {
		r := asUser(t, line)
		hasOneMessage := r.out == "" && strings.Count(r.log, "volur: ") == 1
		if r.status != 2 || !hasOneMessage || !strings.Contains(r.log, want) {
			t.Errorf("%s: got %+v, want %q", line, r, want)
		}
	}
}
