package lab

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"volur/internal/input"
	"volur/topo/graph"
)

// All that a lab owns can be told from its name, so Down needs no record.
const (
	stateFolder     = "/run/volur"
	namespacePrefix = "volur."
	hostInterface   = "eth0"

	// Each daemon also has a .yaml, a .sock and a .log of its name.
	recordFile, topologyFile = "lab.json", "topology.yaml"
	// idFile has the ID of the spread lab that a part is of, from before anything of it is made.
	idFile                = "id"
	etcFolder, keysFolder = "etc", "keys"

	longestLabName = 40
)

var notInLabName = regexp.MustCompile(`^[-_]+|[^A-Za-z0-9_-]+`)

func checkName(name string) error {
	if name == "" || len(name) > longestLabName || notInLabName.MatchString(name) {
		return input.Errorf("the lab name %q cannot be used: give up to %d letters, digits, - and _, beginning with a letter or digit", name, longestLabName)
	}
	return nil
}

// nameAfter makes a lab name from a topology's.
func nameAfter(topology string) string {
	name := strings.Trim(notInLabName.ReplaceAllString(topology, "-"), "-_")
	if name == "" {
		return "lab"
	}
	return name[:min(len(name), longestLabName)]
}

func fileOf(lab string, path ...string) string {
	return filepath.Join(append([]string{stateFolder, lab}, path...)...)
}

func socketOf(lab, daemon string) string { return fileOf(lab, daemon+".sock") }

// fabricNamespace holds switchd and its ends of all veths.
func fabricNamespace(lab string) string { return namespacePrefix + lab }

// hostNamespace escapes what a file name or a shell would trip over.
func hostNamespace(lab, host string) string {
	var name strings.Builder
	name.WriteString(fabricNamespace(lab) + ".")
	for _, b := range []byte(host) {
		if 'a' <= b|0x20 && b|0x20 <= 'z' || '0' <= b && b <= '9' || b == '-' || b == '_' || b == '.' {
			name.WriteByte(b)
		} else {
			fmt.Fprintf(&name, "%%%02X", b)
		}
	}
	return name.String()
}

func labOfNamespace(namespace string) string {
	lab, _, _ := strings.Cut(strings.TrimPrefix(namespace, namespacePrefix), ".")
	return lab
}

// KeysFolder is where a lab's keys are, with the authority that can enrol more.
func (l *Lab) KeysFolder() string { return fileOf(l.Name, keysFolder) }

// InterfaceOf names the veth end, in the fabric's namespace, that sends in a direction.
func InterfaceOf(d graph.Direction) string { return fmt.Sprintf("link%d%c", d.Link+1, 'a'+d.Side) }
