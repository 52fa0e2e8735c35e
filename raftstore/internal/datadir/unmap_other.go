//go:build !linux

package datadir

func (*Dir) unmapLog() {}
