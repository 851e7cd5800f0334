package compat

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A visitor is called with each value in a JSON document, and its path as jq writes it, like ".hops[0].switch".
type visitor func(path string, value any)

func walk(path string, value any, visit visitor) {
	visit(path, value)
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			walk(path+"."+key, member, visit)
		}
	case []any:
		for i, element := range value {
			walk(fmt.Sprintf("%s[%d]", path, i), element, visit)
		}
	}
}

func decode(t testing.TB, text string) (document any) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &document); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return document
}

var (
	arrayIndex = regexp.MustCompile(`\[\d+]`)
	// byChance matches the fields that a run has or lacks by chance, or by the machine that it runs on.
	byChance = regexp.MustCompile(`\.(problems\[|unconfirmed\[|links\[]\.drops|modes\.|low$|high$|` +
		`verdicts\[]\.suspects\[|notices\[|precision|notified\.value)`)
	// prose matches the fields that are for people, and may be reworded.
	prose = regexp.MustCompile(`\.(warnings|problems|skipped|got|that|report|examples)\b`)
)

// addFields adds the type of each field in a JSON document. A null says nothing about a type, and is left out.
func (o *observation) addFields(name, text string) {
	o.Helper()
	walk("", decode(o, text), func(path string, value any) {
		path = arrayIndex.ReplaceAllString(path, "[]")
		if value != nil && !byChance.MatchString(path) {
			o.add(strings.TrimSpace(name+": JSON "+path), jsonType(value))
		}
	})
}

func jsonType(value any) string {
	switch value.(type) {
	case map[string]any:
		return "object"
	case []any:
		return "array"
	case float64:
		return "number"
	case bool:
		return "boolean"
	}
	return "string"
}

// addValues adds each string, number and boolean in a document, except for prose and the paths that skip matches.
func (o *observation) addValues(name string, document any, skip *regexp.Regexp) {
	walk("", document, func(path string, value any) {
		if prose.MatchString(path) || skip != nil && skip.MatchString(path) {
			return
		}
		switch value := value.(type) {
		case string:
			o.add(name+": "+path, fmt.Sprintf("%q", value))
		case float64:
			o.add(name+": "+path, fmt.Sprintf("%.12g", value)) // processors may round the last digits differently
		case int, bool:
			o.add(name+": "+path, value)
		}
	})
}

// observeFields runs command lines with --json, and adds the fields of their outputs under one name.
func observeFields(o *observation, name string, lines ...string) {
	o.Helper()
	for _, line := range lines {
		o.addFields("volur "+name, volur(o, line+" --json"))
	}
}

// The command lines are chosen so that the fields which are left out when empty appear too.
func TestJSONWithoutALab(t *testing.T) {
	guard(t, "json", func(o *observation) {
		scratch := o.TempDir()

		observeFields(o, "version", "version")
		observeFields(o, "validate",
			"validate lab.yaml",
			"validate jellyfish:6,3,1 --paths 2 --tune "+scratch+"/tuned.yaml")
		observeFields(o, "machines", "machines machines.yaml", "machines manifest.xml")
		observeFields(o, "up --dry-run",
			"up lab.yaml --dry-run --no-dissemination",
			"up external.yaml --dry-run",
			"up leafspine:2,2,1 --dry-run --balance volur --machines machines.yaml")
		observeFields(o, "predict",
			"predict a b --topo lab.yaml --sport 1 --dport 2",
			"predict a b --topo routers.yaml --sport 1 --dport 2 --ipv6")
		observeFields(o, "paths", "paths a b --topo lab.yaml --disjoint 2", "paths a b --topo routers.yaml --ipv6")
		observeFields(o, "steer", "steer a b --topo lab.yaml --dport 80 --via s1,x#2 --avoid 1024,1025")
		observeFields(o, "localize FILE", "localize counts.csv")
		observeFields(o, "workload", "workload websearch")
		observeFields(o, "run --dry-run", "run experiment.yaml --dry-run")
		observeFields(o, "enrol", "enrol host a --keys "+scratch)
		observeFields(o, "report", "report "+copyOfResults(o))

		// Without root, doctor finds that labs cannot run, and fails.
		o.addFields("volur doctor", try(o, "doctor --json").stdout)
	})
}

var jsonTag = regexp.MustCompile(`json:"(\w+)[,"]`)

// Some fields appear only in runs that are too large for these tests, such as those with replicas of the service.
// This test is a weaker guard for them: each name in a JSON struct tag stays somewhere in the source.
func TestJSONTags(t *testing.T) {
	guard(t, "json-tags", func(o *observation) {
		// These are iperf3's fields. A release read them, and never wrote them.
		delete(o.recorded, "the JSON field sum_received")
		delete(o.recorded, "the JSON field bits_per_second")

		for _, path := range sourceFiles(o, ".go") {
			if strings.HasSuffix(path, "_test.go") || strings.HasSuffix(path, ".pb.go") {
				continue
			}
			for _, match := range jsonTag.FindAllStringSubmatch(readFile(o, path), -1) {
				o.add("the JSON field "+match[1], "in a struct tag")
			}
		}
	})
}

// sourceFiles lists the files of the observed source whose names end in suffix.
func sourceFiles(t testing.TB, suffix string) (paths []string) {
	must(t, filepath.WalkDir(*source, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && path != *source && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		if strings.HasSuffix(path, suffix) {
			paths = append(paths, path)
		}
		return nil
	}))
	return paths
}
