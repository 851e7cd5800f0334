// Package naming derives the names of a lab's files, namespaces and interfaces.
//
// Everything that a lab owns can be found from the lab's name alone, so taking a lab down needs no record of it.
package naming

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"volur/internal/input"
	"volur/topo/graph"
)

const (
	// LabsFolder holds a folder for each lab, or part of a distributed lab, that runs on this machine.
	LabsFolder = "/run/volur"
	// NamespacePrefix begins the name of every network namespace of every lab.
	NamespacePrefix = "volur."
	// LabVariable is the environment variable that names the lab for commands that are given none.
	LabVariable = "VOLUR_LAB"

	maxLabNameLength = 40
)

// The entries of a lab's folder. Each daemon also has a .yaml, a .sock and a .log file named after it.
const (
	RecordFile   = "lab.json"
	TopologyFile = "topology.yaml"
	KeysFolder   = "keys"
	// EtcFolder holds the files that commands on hosts see in place of the machine's files in /etc.
	EtcFolder = "etc"
	// RunFolder is in a router's folder, and is what commands on the router see as /run.
	RunFolder = "run"
	// IDFile holds the ID of the distributed lab that a part belongs to. It is written before anything else.
	IDFile = "id"
)

// The daemons of a lab. Each name is also the daemon's re-exec role.
const (
	Switchd = "switchd"
	Service = "service"
	Hostd   = "hostd"
	Agent   = "agent"
)

// forbiddenInLabName matches the runs of characters that a lab's name cannot have.
var forbiddenInLabName = regexp.MustCompile(`^[-_]+|[^A-Za-z0-9_-]+`)

// CheckLab returns an error if a name cannot be a lab's.
func CheckLab(name string) error {
	if name == "" || len(name) > maxLabNameLength || forbiddenInLabName.MatchString(name) {
		return input.Errorf("the lab name %q cannot be used: "+
			"give up to %d letters, digits, - and _, beginning with a letter or digit", name, maxLabNameLength)
	}
	return nil
}

// DefaultLab turns a topology's name into a valid name for a lab.
func DefaultLab(topology string) string {
	name := strings.Trim(forbiddenInLabName.ReplaceAllString(topology, "-"), "-_")
	if name == "" {
		return "lab"
	}
	return name[:min(len(name), maxLabNameLength)]
}

// Folder returns the folder of a lab on this machine.
func Folder(lab string) string { return filepath.Join(LabsFolder, lab) }

// File returns the path of a file in a lab's folder.
func File(lab string, path ...string) string {
	return filepath.Join(Folder(lab), filepath.Join(path...))
}

// Socket returns the path of a daemon's control socket.
func Socket(lab, daemon string) string { return File(lab, daemon+".sock") }

// Log returns the path of the log of a daemon, or of the supervisor.
func Log(lab, daemon string) string { return File(lab, daemon+".log") }

// KeyFile returns the path of a daemon's key, relative to the lab's folder.
func KeyFile(daemon string) string { return filepath.Join(KeysFolder, daemon+".pem") }

// FabricNamespace names the namespace that holds switchd's interfaces. In a lab on one machine, the daemons run in it.
func FabricNamespace(lab string) string { return NamespacePrefix + lab }

// NodeNamespace names the namespace of a host or a Linux router.
// It percent-encodes the bytes of the node's name that could trouble a file name or a shell.
func NodeNamespace(lab, node string) string {
	var name strings.Builder
	name.WriteString(FabricNamespace(lab) + ".")
	for _, b := range []byte(node) {
		if isSafe(b) {
			name.WriteByte(b)
		} else {
			fmt.Fprintf(&name, "%%%02X", b)
		}
	}
	return name.String()
}

// RouterFolder returns the folder of a router with external routing, such as "router.agg1" in the lab's folder.
func RouterFolder(lab, router string) string {
	return File(lab, "router"+strings.TrimPrefix(NodeNamespace(lab, router), FabricNamespace(lab)))
}

func isSafe(b byte) bool {
	isLetter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
	isDigit := '0' <= b && b <= '9'
	return isLetter || isDigit || b == '-' || b == '_' || b == '.'
}

// LabOfNamespace returns the name of the lab that owns a namespace.
func LabOfNamespace(namespace string) string {
	lab, _, _ := strings.Cut(strings.TrimPrefix(namespace, NamespacePrefix), ".")
	return lab
}

// Interface names the interface in the fabric namespace that sends in a link direction, such as "link3a".
func Interface(out graph.Direction) string {
	return fmt.Sprintf("link%d%c", out.Link+1, 'a'+out.Side)
}

// LowerVeth names the other end of a link direction's veth, if a host has its macvlan on that end.
func LowerVeth(out graph.Direction) string { return Interface(out) + "h" }

// ManagementTap names the TAP device on the management bridge that goes with a link direction's own TAP device.
func ManagementTap(out graph.Direction) string { return Interface(out) + "m" }
