package naming

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/idna"

	"volur/topo/graph"
)

// Programs turn a name into ASCII before they look it up, by one of two standards that differ in a few letters such as
// ß. ping, curl and Go follow IDNA2008, and Python follows IDNA2003.
var idnaProfiles = []*idna.Profile{newIDNAProfile(false), newIDNAProfile(true)}

func newIDNAProfile(transitional bool) *idna.Profile {
	return idna.New(idna.MapForLookup(), idna.Transitional(transitional), idna.StrictDomainName(false),
		idna.BidiRule(), idna.VerifyDNSLength(true))
}

var (
	// plainName matches the ASCII names that every resolver and every URL takes.
	plainName = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*$`)
	// numericName matches what inet_aton may take for an IPv4 address.
	numericName = regexp.MustCompile(`(?i)^(\d+|0x[\da-f]+)(\.(\d+|0x[\da-f]+)){0,3}$`)
)

// LookupNames returns the names under which a node is listed in /etc/hosts: its own, with a hyphen for each space, and
// then what programs turn that into.
func LookupNames(node string) []string {
	names := []string{strings.ReplaceAll(node, " ", "-")}
	for _, profile := range idnaProfiles {
		ascii, _ := profile.ToASCII(names[0]) // A program may take a name that the standard does not.
		isListed := slices.ContainsFunc(names, func(name string) bool { return lowerASCII(name) == ascii })
		if plainName.MatchString(ascii) && !isListed {
			names = append(names, ascii)
		}
	}
	return names
}

// lowerASCII folds case as resolvers do, which leave other letters alone.
func lowerASCII(name string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}

// LookupWarnings tells of the hosts that some programs will not find by name.
func LookupWarnings(t *graph.Topology) (warnings []string) {
	const maxWarnings = 3

	nodesByName := map[string][]string{}
	for _, node := range slices.Concat(t.HostNames(), t.SwitchNames()) {
		for _, name := range LookupNames(node) {
			nodesByName[lowerASCII(name)] = append(nodesByName[lowerASCII(name)], node)
		}
	}
	for index, host := range t.WholeHosts() {
		if problem := lookupProblem(host.Name, nodesByName); problem != "" {
			warnings = append(warnings, fmt.Sprintf("the host name %q %s: rename the host, or use its address %v",
				host.Name, problem, t.HostAddrs(index).V4))
		}
	}
	if more := len(warnings) - maxWarnings; more > 1 {
		return append(warnings[:maxWarnings], fmt.Sprintf("%d more host names do not resolve in every program", more))
	}
	return warnings
}

// lookupProblem says why not every program finds a host by its name, or returns "".
func lookupProblem(host string, nodesByName map[string][]string) string {
	names := LookupNames(host)
	for _, name := range names {
		name = lowerASCII(name)
		if i := slices.IndexFunc(nodesByName[name], func(node string) bool { return node != host }); i >= 0 {
			return fmt.Sprintf("is the same as %q to a resolver", nodesByName[name][i])
		}
		if numericName.MatchString(name) {
			return "reads as an IPv4 address"
		}
		if name == "localhost" || strings.HasSuffix(name, ".localhost") {
			return "stands for the loopback"
		}
	}

	switch {
	case !isDomainName(names[0]):
		return "is not a plain domain name, so some programs will not find it"
	case names[0] != host:
		return fmt.Sprintf("has a space, and resolves only as %q", names[0])
	}
	return ""
}

func isDomainName(name string) bool {
	if plainName.MatchString(name) {
		return true
	}
	return !slices.ContainsFunc(idnaProfiles, func(profile *idna.Profile) bool {
		ascii, err := profile.ToASCII(name)
		mapped, _ := profile.ToUnicode(name) // It has no errors that ToASCII lacks.
		return err != nil || !plainName.MatchString(ascii) || strings.ContainsFunc(mapped, isDisputed)
	})
}

// isDisputed reports whether a character that package idna allows is refused or changed by some programs. ping takes no
// symbols, and Python folds Cherokee to the other case.
func isDisputed(r rune) bool {
	return r > unicode.MaxASCII && !unicode.In(r, unicode.L, unicode.M, unicode.Nd) || unicode.Is(unicode.Cherokee, r)
}
