package format

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

const (
	// minCPUs is the kernel's shortest quota, 1 ms, in its usual period of 100 ms.
	minCPUs = 0.01
	maxCPUs = 4096
	// minMemory catches a forgotten unit. No program starts in less.
	minMemory = units.MB
)

func (r *yamlReader) readHost(n yamldoc.Node) error {
	var external bool
	runtime := r.hostDefaults
	runtimeKeys := r.runtimeFields(&runtime)
	fields := maps.Clone(runtimeKeys)
	fields["external"] = yamldoc.Bool(&external)
	name, err := r.readNode(n, fields)
	if err != nil {
		return err
	}

	if external {
		// The file's defaults are meant for the hosts that the lab runs.
		runtime = graph.Runtime{}
		for _, key := range slices.Sorted(maps.Keys(runtimeKeys)) {
			if value := n.Value(key); value.Given() {
				return value.Errorf("the lab does not run an external host: remove %q or \"external\"", key)
			}
		}
	}
	if err := checkMountPoints(runtime); err != nil {
		return err
	}
	if err := r.builder.AddHost(name); err != nil {
		return err
	}
	r.builder.SetExternal(name, external)
	r.builder.SetRuntime(name, runtime)
	return nil
}

// runtimeFields returns the keys that a host shares with the defaults for hosts. Each replaces the value that runtime
// has, except that "env" replaces only the variables that it names.
func (r *yamlReader) runtimeFields(runtime *graph.Runtime) yamldoc.Fields {
	return yamldoc.Fields{
		"image":   yamldoc.Example("alpine:3.20", yamldoc.Into(&runtime.Image, r.parseImage)),
		"command": func(n yamldoc.Node) error { return readCommand(n, &runtime.Command) },
		"env":     func(n yamldoc.Node) error { return readEnv(n, &runtime.Env) },
		"binds":   yamldoc.Example(`["data:/data:ro"]`, listReader(&runtime.Binds, r.parseBind)),
		"private": yamldoc.Example("[/var/lib/app]", listReader(&runtime.Private, parseMountPoint)),
		"cpus":    yamldoc.Example("0.5", yamldoc.Into(&runtime.CPUs, parseCPUs)),
		"memory":  yamldoc.Example("512MiB", yamldoc.Into(&runtime.Memory, parseMemory)),
	}
}

// listReader returns a reader that replaces *list by one value, or by the values of a list.
func listReader[T any](list *[]T, parse func(string) (T, error)) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		*list = nil
		return n.OneOrEach(func(item yamldoc.Node) error {
			var value T
			err := yamldoc.Into(&value, parse)(item)
			*list = append(*list, value)
			return err
		})
	}
}

// resolve returns the absolute form of a path in the file.
func (r *yamlReader) resolve(path string) (string, error) {
	if strings.HasPrefix(path, "~") {
		return "", input.Errorf(`no shell reads the path %q: write out what "~" stands for`, path)
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(r.folder, path)
	}
	return filepath.Abs(path)
}

func (r *yamlReader) parseImage(text string) (string, error) {
	if _, err := parseWord(text); err != nil {
		return "", err
	}
	for _, prefix := range []string{graph.OCIPrefix, graph.ArchivePrefix} {
		path, isLocal := strings.CutPrefix(text, prefix)
		if !isLocal {
			continue
		}
		if path == "" {
			return "", input.Errorf("the image %q has no path: add one after the colon", text)
		}
		path, err := r.resolve(path)
		return prefix + path, err
	}
	if strings.ContainsFunc(text, unicode.IsSpace) || strings.IndexAny(text, "./~") == 0 {
		return "", input.Errorf("%q is not an image: give a name like alpine:3.20, or %sDIR, or %sFILE",
			text, graph.OCIPrefix, graph.ArchivePrefix)
	}
	return text, nil
}

// parseWord refuses the one character that the kernel takes in no argument, variable or path.
func parseWord(text string) (string, error) {
	if strings.ContainsRune(text, 0) {
		return "", input.Errorf("%q holds a zero byte: remove it", text)
	}
	return text, nil
}

func readCommand(n yamldoc.Node, command *graph.Command) error {
	*command = graph.Command{}
	if n.IsList() {
		return listReader(&command.Args, parseWord)(n.WithExample(`[sleep, "60"]`))
	}
	return yamldoc.Into(&command.Shell, parseWord)(n.WithExample(`"iperf3 -s" or [iperf3, -s]`))
}

func readEnv(n yamldoc.Node, env *[]string) error {
	// The defaults' slice is shared by all hosts.
	*env = slices.Clone(*env)
	return n.WithExample("{LOG_LEVEL: debug}").Pairs(func(name string, n yamldoc.Node) error {
		if name == "" || strings.ContainsAny(name, "=\x00") {
			return input.Errorf("%q cannot name a variable: write env like {LOG_LEVEL: debug}", name)
		}
		var value string
		if err := yamldoc.Into(&value, parseWord)(n.WithExample(`debug or ""`)); err != nil {
			return err
		}
		*env = slices.DeleteFunc(*env, func(old string) bool { return strings.HasPrefix(old, name+"=") })
		*env = append(*env, name+"="+value)
		return nil
	})
}

// parseBind parses SOURCE:TARGET[:ro]. It splits at the last colon, since the file's own folder may have one.
func (r *yamlReader) parseBind(text string) (graph.Bind, error) {
	if _, err := parseWord(text); err != nil {
		return graph.Bind{}, err
	}
	paths, readOnly := strings.CutSuffix(text, ":ro")
	if !readOnly {
		paths = strings.TrimSuffix(text, ":rw")
	}
	colon := strings.LastIndex(paths, ":")
	if colon <= 0 || !filepath.IsAbs(paths[colon+1:]) {
		return graph.Bind{}, input.Errorf(
			"the bind %q must be SOURCE:TARGET or SOURCE:TARGET:ro, with an absolute TARGET, like data:/data", text)
	}
	target, err := parseMountPoint(paths[colon+1:])
	if err != nil {
		return graph.Bind{}, err
	}
	source, err := r.resolve(paths[:colon])
	return graph.Bind{Source: source, Target: target, ReadOnly: readOnly}, err
}

func parseMountPoint(text string) (string, error) {
	path := filepath.Clean(text)
	if !filepath.IsAbs(path) || path == "/" {
		return "", input.Errorf("%q must be an absolute path below /, like /var/lib/app", text)
	}
	return parseWord(path)
}

// checkMountPoints refuses two mounts at one place, of which one would hide the other.
func checkMountPoints(runtime graph.Runtime) error {
	paths := slices.Clone(runtime.Private)
	for _, bind := range runtime.Binds {
		paths = append(paths, bind.Target)
	}
	slices.Sort(paths)
	for i := 1; i < len(paths); i++ {
		if paths[i] == paths[i-1] {
			return input.Errorf("%q is given twice under binds and private: remove one", paths[i])
		}
	}
	return nil
}

func parseCPUs(text string) (float64, error) {
	cpus, err := units.ParseNumber("cpus", text)
	if err != nil || cpus < minCPUs || cpus > maxCPUs {
		return 0, input.Errorf("cpus %q must be a number from %v to %v, like 0.5", text, minCPUs, maxCPUs)
	}
	return cpus, nil
}

func parseMemory(text string) (int64, error) {
	size, err := units.ParseMemory(text)
	if err == nil && size < minMemory {
		return 0, input.Errorf("memory %q is below %v: write it like 512MiB", text, minMemory)
	}
	return int64(size), err
}

func writeHost(b *bytes.Buffer, host *graph.Host) {
	keys := runtimeYAML(host.Runtime)
	if host.External {
		keys = append(keys, "external: true")
	}
	if len(keys) == 0 {
		fmt.Fprintf(b, "  - %q\n", host.Name)
		return
	}
	fmt.Fprintf(b, "  - {name: %q, %s}\n", host.Name, strings.Join(keys, ", "))
}

// runtimeYAML returns only the keys that are set, so that a topology without them keeps its digest.
func runtimeYAML(runtime graph.Runtime) []string {
	var keys []string
	add := func(isSet bool, format string, value any) {
		if isSet {
			keys = append(keys, fmt.Sprintf(format, value))
		}
	}
	variables := make([]string, len(runtime.Env))
	for i, variable := range runtime.Env {
		name, value, _ := strings.Cut(variable, "=")
		variables[i] = fmt.Sprintf("%q: %q", name, value)
	}
	add(runtime.Image != "", "image: %q", runtime.Image)
	add(runtime.Command.Shell != "", "command: %q", runtime.Command.Shell)
	add(len(runtime.Command.Args) > 0, "command: [%s]", quotedList(runtime.Command.Args))
	add(len(variables) > 0, "env: {%s}", strings.Join(variables, ", "))
	add(len(runtime.Binds) > 0, "binds: [%s]", quotedList(runtime.Binds))
	add(len(runtime.Private) > 0, "private: [%s]", quotedList(runtime.Private))
	add(runtime.CPUs != 0, "cpus: %v", runtime.CPUs)
	add(runtime.Memory != 0, "memory: %dB", runtime.Memory)
	return keys
}

func quotedList[T any](values []T) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(fmt.Sprint(value))
	}
	return strings.Join(quoted, ", ")
}
