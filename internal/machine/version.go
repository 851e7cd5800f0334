package machine

import (
	"cmp"
	"runtime/debug"
)

// version is set by the Makefile, through the linker.
var version string

// VolurVersion returns the version of Volur that is running, even if it is a library in another program.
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
