package buildinfo

import (
	"runtime/debug"
	"testing"
)

func TestVersionNamesWhatWasBuilt(t *testing.T) {
	commit := []debug.BuildSetting{{Key: "vcs.revision", Value: "0123456789abcdef"}, {Key: "vcs.modified", Value: "true"}}
	host := debug.Module{Path: "example.com/host", Version: "v9.0.0"}
	for name, c := range map[string]struct {
		info debug.BuildInfo
		want string
	}{
		"tagged":   {debug.BuildInfo{Main: debug.Module{Path: module, Version: "v1.2.3"}}, "v1.2.3"},
		"checkout": {debug.BuildInfo{Main: debug.Module{Path: module, Version: "(devel)"}, Settings: commit}, "devel-0123456789ab+dirty"},
		"unknown":  {debug.BuildInfo{Main: debug.Module{Path: module, Version: "(devel)"}}, "devel"},
		"embedded": {debug.BuildInfo{Main: host, Settings: commit, Deps: []*debug.Module{{Path: module, Version: "v1.0.0"}}}, "v1.0.0"},
		"replaced": {debug.BuildInfo{Main: host, Deps: []*debug.Module{{Path: module, Version: "v1.0.0", Replace: &debug.Module{Path: "../tsd"}}}}, "devel"},
	} {
		got := describe(&c.info)
		if got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
