package machine

import (
	"cmp"
	"runtime/debug"
)

// version is set by the Makefile.
var version string

// VolurVersion is that of the code that runs, also where it is part of another program.
func VolurVersion() string {
	info, known := debug.ReadBuildInfo()
	if version != "" || !known {
		return cmp.Or(version, "unknown")
	}
	for _, module := range info.Deps {
		if module.Path == "volur" {
			return module.Version
		}
	}
	return cmp.Or(info.Main.Version, "unknown")
}
