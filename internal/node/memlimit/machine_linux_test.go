package memlimit

import (
	"testing"
	"testing/fstest"
)

func TestTheLeastLimitOfAnyEnclosingCgroupCounts(t *testing.T) {
	const machine = 1000
	for name, c := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"no cgroups": {nil, machine},
		"a service in a slice": {map[string]string{
			"proc/self/cgroup": "0::/system.slice/tsd.service\n",
			"sys/fs/cgroup/system.slice/tsd.service/memory.max": "max\n",
			"sys/fs/cgroup/system.slice/memory.max":             "300\n",
			"sys/fs/cgroup/user.slice/memory.max":               "100\n",
		}, 300},
		"a nested group below its parent": {map[string]string{
			"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "200\n", "sys/fs/cgroup/memory.max": "500\n",
		}, 200},
		"a container of version 1": {map[string]string{
			"proc/self/cgroup":                           "5:cpu:/docker/abc\n4:blkio,memory:/docker/abc\n0::/\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes": "400\n",
		}, 400},
		"a limit above the machine's": {map[string]string{"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "9000\n"}, machine},
	} {
		root := fstest.MapFS{}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		got := cgroupLimit(root, machine)
		if got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
