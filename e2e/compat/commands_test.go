package compat

import (
	"cmp"
	"regexp"
	"strings"
	"testing"
)

var (
	aliasesInHelp = regexp.MustCompile(`(?m)^Aliases:\n +(.*)`)
	// flagInHelp matches a flag's shorthand, its name and its description, which may go on in indented lines.
	flagInHelp    = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(.*(?:\n {8,}.*)*)`)
	defaultInHelp = regexp.MustCompile(`\(default\s+("[^"]*"|\[[^]]*]|\d[^\s,;)]*|true)`)
)

// sampleValues has a value of each form that the flags with parsers of Volur's own take.
var sampleValues = []string{"0", "1", "65535", "5%", "20ms", "1Gbit", "udp", "paper", "packets", "02:00:00:00:00:01"}

func TestCommandsAndFlags(t *testing.T) {
	guard(t, "commands", func(o *observation) { observeCommand(o, "") })
}

// observeCommand adds the facts of a command and of those below it. The path is like " fault add", or "" for volur.
func observeCommand(o *observation, path string) {
	name := "volur" + path
	o.add(name, "a command")

	help := volur(o, path+" --help")
	if aliases := aliasesInHelp.FindStringSubmatch(help); aliases != nil {
		for _, alias := range strings.Split(aliases[1], ", ")[1:] {
			o.add(name+": alias "+alias, "an alias")
		}
	}

	ownHelp, _, _ := strings.Cut(help, "\nGlobal Flags:")
	for _, match := range flagInHelp.FindAllStringSubmatch(help, -1) {
		shorthand := match[1]
		flag := match[2]
		description := match[3]
		subject := name + " " + flag
		if flag == "--help" && path != "" || !o.needs(subject) {
			continue
		}

		o.add(subject, "a flag")
		if shorthand != "" {
			o.add(subject+": shorthand", shorthand)
		}
		if strings.Contains(ownHelp, match[0]) {
			observeFlag(o, path, flag, description)
		}
	}

	if strings.Contains(help, " [command]") {
		observeSubcommands(o, path)
	}
}

func observeSubcommands(o *observation, path string) {
	// Completion offers subcommands with a description, and arguments without.
	args := append(strings.Fields("__complete"+path), "")
	for line := range strings.Lines(output(o, command(o, binary, args...))) {
		child, _, isCommand := strings.Cut(line, "\t")
		if isCommand && !strings.HasPrefix(child, "-") && o.needs("volur"+path+" "+child) {
			observeCommand(o, path+" "+child)
		}
	}
}

// observeFlag adds a flag's type and default. It tries values together with --help, so that the command never runs.
func observeFlag(o *observation, path, flag, description string) {
	subject := "volur" + path + " " + flag
	tryFlags := func(settings ...string) result { return try(o, path+" "+strings.Join(settings, " ")+" --help") }

	flagType := typeOfFlag(tryFlags(flag + `="`))
	o.add(subject+": type", flagType)

	stated := ""
	if match := defaultInHelp.FindStringSubmatch(description); match != nil {
		stated = match[1]
	}
	// The library states every default but zero. For a flag that Volur parses, the help may or may not state it.
	isKnown := flagType != parsedByVolur || stated != ""
	followsTheMachine := path == " bench" && strings.HasSuffix(flag, "cpus")
	if isKnown && !followsTheMachine {
		o.add(subject+": default", cmp.Or(stated, "zero"))
	}

	if flagType != parsedByVolur {
		return
	}

	var settings []string
	for _, value := range sampleValues {
		if o.needs(subject + "=" + value) {
			settings = append(settings, flag+"="+value)
		}
	}
	// One run with all values is enough, unless it fails.
	takesAll := tryFlags(settings...).exitCode == 0
	for _, setting := range settings {
		if takesAll || tryFlags(setting).exitCode == 0 {
			o.add("volur"+path+" "+setting, "accepted")
		}
	}
}

const parsedByVolur = "parsed by Volur"

// typeOfFlag tells a flag's type, which the help does not show, from how the flag refuses a lone double quote.
func typeOfFlag(refusal result) string {
	if refusal.exitCode == 0 {
		return "text"
	}
	for sign, flagType := range map[string]string{
		"strconv.ParseBool":  "boolean",
		"strconv.ParseInt":   "integer",
		"strconv.ParseUint":  "unsigned integer",
		"strconv.ParseFloat": "number",
		"strconv.Atoi":       "list of integers",
		"parse error on":     "list of texts",
	} {
		if strings.Contains(refusal.stderr, sign) {
			return flagType
		}
	}
	return parsedByVolur
}

func TestExitCodes(t *testing.T) {
	guard(t, "exit-codes", func(o *observation) {
		observeExitCodes(o,
			"--version",
			"no-such-command",
			"version --no-such-flag",
			"version surplus",
			"fault",
			"fault no-such-command",
			"fault add link s1 x --loss 5% --blackhole",
			"capture s1 x",
			"exec a",
			"down --all --lab compat",
			"validate",
			"validate no-such-file.yaml",
			"validate fattree:3",
			"validate machines.yaml",
			"export paper --format png",
			"up paper --dry-run --scale 0",
			"up paper --dry-run --wire string",
			"predict h1 h99 --topo paper --sport 1 --dport 2",
			"predict h1 h48 --topo paper",
			"predict h1 h48 --topo paper --sport 65536 --dport 2",
			"steer h1 h48 --topo paper --dport 80",
			"steer h1 h48 --topo paper --dport 80 --via tor5",
			"steer h1 h48 --topo paper --dport 80 --via core1,core2",
			"steer a b --topo routers.yaml --dport 80 --via y --ipv6",
			"localize no-such-file.csv",
			"localize counts.csv --method guess",
			"machines lab.yaml",
			"workload no-such-file.txt",
			"run experiment.yaml",
			"run lab.yaml --dry-run",
			"report .",
			"enrol king arthur",
			"bench suite no-such-part",
			"switchd",
			"service --config lab.yaml",
		)
	})
}

func observeExitCodes(o *observation, lines ...string) {
	for _, line := range lines {
		o.add("volur "+line+": exit code", try(o, line).exitCode)
	}
}
