//go:build unix && !linux

package testcluster

import (
	"errors"
	"syscall"
)

var notIsolated = "this test needs Linux's namespaces"

func isolate(tests func() int) int { return tests() }

func dieWithParent() *syscall.SysProcAttr { return nil }

func unshareNetwork() (int, error) { return 0, errors.ErrUnsupported }

func mountMemory(string, int) (func(), error) { return nil, errors.ErrUnsupported }

func interceptWrites(*Disk) error { return errors.ErrUnsupported }
