//go:build !linux

package node

import "time"

func tidyPages(time.Duration) {}
