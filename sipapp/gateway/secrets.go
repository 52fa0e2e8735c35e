package gateway

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/diameter-slf/slf/internal/textfile"
)

const (
	minSecretLen = 16 // RFC 2865 §3
	maxFile      = 16 << 20
)

// Client is the RADIUS clients of one network.
type Client struct {
	Network netip.Prefix
	Secret  []byte
	// Realms are those whose users the clients may serve. With none, any.
	Realms []string
	// Legacy clients may send Digest as the draft before RFC 5090 had it: with their own nonces, and unsigned.
	Legacy bool
}

// ReadClients reads lines of the form "[legacy] ADDRESS-OR-NETWORK SECRET [REALM...]".
func ReadClients(path string) (clients []Client, err error) {
	text, err := textfile.Read(path, maxFile)
	if err != nil {
		return nil, err
	}
	for line, words := range textfile.Words(text) {
		legacy := words[0] == "legacy" && len(words) > 1
		if legacy {
			words = words[1:]
		}
		network, err := netip.ParsePrefix(words[0])
		if ip, notIP := netip.ParseAddr(words[0]); notIP == nil {
			network, err = netip.PrefixFrom(ip, ip.BitLen()), nil
		}
		if err != nil || len(words) < 2 || len(words[1]) < minSecretLen {
			return nil, fmt.Errorf("%s, line %d: want an IP address or network, a secret of at least %d characters, and any realms", path, line, minSecretLen)
		}
		if slices.Contains(words[2:], "legacy") {
			return nil, fmt.Errorf("%s, line %d: the word legacy goes first on the line", path, line)
		}
		clients = append(clients, Client{network, []byte(words[1]), words[2:], legacy})
	}
	if len(clients) == 0 {
		return nil, fmt.Errorf("%s names no client", path)
	}
	return clients, nil
}

// ReadSecret reads a file that holds one secret.
func ReadSecret(path string) ([]byte, error) {
	text, err := textfile.Read(path, maxFile)
	if secret := strings.TrimSpace(text); err != nil || len(secret) >= minSecretLen && !strings.ContainsFunc(secret, unicode.IsControl) {
		return []byte(secret), err
	}
	return nil, fmt.Errorf("%s must hold one secret of at least %d characters", path, minSecretLen)
}

// clientAt returns the client of the narrowest network that holds the address, or nil.
func clientAt(clients []Client, address netip.Addr) (found *Client) {
	for i, c := range clients {
		if c.Network.Contains(address.Unmap()) && (found == nil || c.Network.Bits() > found.Network.Bits()) {
			found = &clients[i]
		}
	}
	return found
}

func (c *Client) serves(realm string) bool {
	return len(c.Realms) == 0 || slices.Contains(c.Realms, realm)
}
