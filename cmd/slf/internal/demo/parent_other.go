//go:build !linux

package demo

import "syscall"

// dieWithParent needs Linux. Elsewhere a demo that is killed leaves its nodes running.
func dieWithParent(*syscall.SysProcAttr) {}
