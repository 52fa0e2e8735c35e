//go:build !linux

package datadir

import "os"

func startWriteback(*os.File) {}
