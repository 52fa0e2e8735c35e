//go:build !linux

package node

func tidyPages() {}
