package graph

import (
	"fmt"
	"strings"

	"volur/internal/input"
	"volur/internal/input/units"
)

// PresetNames lists the presets as users write them.
var PresetNames = []string{
	"paper",
	"paper-lb",
	"paper-lb-asym",
	"dumbbell:PAIRS[,RATE[,DELAY[,BUFFER]]]",
	"leafspine:L,S,H",
	"fattree:K",
	"vl2:DA,DI[,H]",
	"jellyfish:N,R,H[,SEED]",
	"facebook[:HOSTS]",
}

// Preset builds the topology that spec names, such as "fattree:4". It returns nil and no error if spec is not a preset.
func Preset(spec string) (*Topology, error) {
	kind, arguments, _ := strings.Cut(strings.ToLower(spec), ":")
	switch {
	case kind == "dumbbell":
		_, arguments, _ = strings.Cut(spec, ":") // Letter case tells bits from bytes.
		return dumbbellPreset(arguments)
	case kind == "leafspine":
		return leafSpinePreset(arguments)
	case kind == "fattree":
		return fatTreePreset(arguments)
	case kind == "vl2":
		return vl2Preset(arguments)
	case kind == "jellyfish":
		return jellyfishPreset(arguments)
	case kind == "facebook":
		return facebookPreset(arguments)
	case arguments != "":
		return nil, nil
	case kind == "paper":
		return clos{pods: 3, podWidth: 4, coresPerAgg: 2, hostsPerRack: 4}.build(kind)
	case kind == "paper-lb":
		return leafSpine{leaves: 6, spines: 6, hostsPerLeaf: 12}.build(kind, link10G)
	case kind == "paper-lb-asym":
		return leafSpine{leaves: 6, spines: 6, hostsPerLeaf: 12, halfRate: paperHalfRate}.build(kind, link10G)
	}
	return nil, nil
}

// A parameter is one of the numbers after a preset's colon.
type parameter struct {
	// what names the parameter in errors.
	what            string
	lowest, highest int
	// value receives the number. If it is not zero beforehand, it is a default and the number may be left out.
	value *int
}

// readParameters parses the arguments of a preset, which are separated by commas, and returns a name for the topology.
// If there are too few or too many, the error says that the preset takes usage.
func readParameters(kind, arguments, usage string, parameters []parameter) (name string, err error) {
	var texts []string
	if arguments != "" {
		texts = strings.Split(arguments, ",")
	}

	name = kind
	for i, p := range parameters {
		isGiven := i < len(texts)
		if len(texts) > len(parameters) || !isGiven && *p.value == 0 {
			return "", input.Errorf("%s takes %s", kind, usage)
		}
		if !isGiven {
			continue
		}
		*p.value, err = units.ParseInt(p.what, texts[i], p.lowest, p.highest)
		if err != nil {
			return "", fmt.Errorf("%s: %w", kind, err)
		}
		name += fmt.Sprint("-", *p.value)
	}
	return name, nil
}

func checkLinkCount(name string, links int) error {
	if links > MaxLinks {
		return input.Errorf("%s has %d links, above the limit of %d: make it smaller", name, links, MaxLinks)
	}
	return nil
}
