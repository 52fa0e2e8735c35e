//go:build !linux

package node

func useHugePages() {}
