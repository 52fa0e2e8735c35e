//go:build !linux

package records

func preferHugePages[S ~[]E, E byte | uint64]([]S) {}
