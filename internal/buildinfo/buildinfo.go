// Package buildinfo says which build of the project is running. It knows nothing
// of the programs that print it.
package buildinfo

import (
	"runtime/debug"
	"strings"
)

// version is set by a release's build, with
//
//	-ldflags "-X tuplespace.example/tsd/internal/buildinfo.version=v1.2.3"
var version string

const module = "tuplespace.example/tsd"

// Version returns the release, such as "v1.2.3". A build from a checkout names
// its commit, with "+dirty" if files were changed, and one of which Go recorded
// nothing is "devel".
func Version() string {
	if version != "" {
		return version
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "devel"
	}
	return describe(info)
}

func describe(info *debug.BuildInfo) string {
	// In a program that embeds a node, the main module and the commit are another project's.
	if info.Main.Path != module {
		for _, dep := range info.Deps {
			if dep.Path == module && dep.Replace == nil {
				return dep.Version
			}
		}
		return "devel"
	}
	if strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version
	}
	var commit, dirty string
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			commit = "-" + s.Value[:min(12, len(s.Value))]
		case s.Key == "vcs.modified" && s.Value == "true":
			dirty = "+dirty"
		}
	}
	return "devel" + commit + dirty
}
