// Package diskfull recognises the errors of a disk without room.
package diskfull

import (
	"errors"
	"slices"
	"strings"
	"syscall"
)

// Is reports whether err comes from a full disk or a spent quota.
func Is(err error) bool {
	return err != nil && slices.ContainsFunc([]error{syscall.ENOSPC, syscall.EDQUOT}, func(full error) bool {
		return errors.Is(err, full) || strings.Contains(err.Error(), full.Error()) // bolt wraps some as text only
	})
}
