package node

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestWithPort(t *testing.T) {
	for address, want := range map[string]string{
		"localhost": "localhost:8868", "sl1:9": "sl1:9", "::1": "[::1]:8868", "[::1]": "[::1]:8868", "https://sl1": "https://sl1", "": "",
	} {
		Equal(t, address, WithPort(address, "127.0.0.1:8868"), want)
	}
}
