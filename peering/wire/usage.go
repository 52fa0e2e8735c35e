package wire

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Usage is a value of Redirect-Host-Usage (RFC 6733 §6.13).
type Usage uint32

// The values of Redirect-Host-Usage.
const (
	DontCache Usage = iota
	AllSession
	AllRealm
	RealmAndApplication
	AllApplication
	AllHost
	AllUser
)

var usageNames = []string{
	"DONT_CACHE", "ALL_SESSION", "ALL_REALM", "REALM_AND_APPLICATION", "ALL_APPLICATION", "ALL_HOST", "ALL_USER",
}

// String gives the RFC's name for the usage.
func (u Usage) String() string {
	if int(u) < len(usageNames) {
		return usageNames[u]
	}
	return strconv.FormatUint(uint64(u), 10)
}

// MarshalText gives the RFC's name for the usage.
func (u Usage) MarshalText() ([]byte, error) { return []byte(u.String()), nil }

// UnmarshalText reads a name such as ALL_USER or all-user.
func (u *Usage) UnmarshalText(text []byte) error {
	i := slices.Index(usageNames, strings.ToUpper(strings.ReplaceAll(string(text), "-", "_")))
	if i < 0 {
		return fmt.Errorf("%q is not a Redirect-Host-Usage; use one of %s", text, strings.Join(usageNames, ", "))
	}
	*u = Usage(i)
	return nil
}
