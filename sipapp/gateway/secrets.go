package gateway

import (
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"unicode"
)

const minSecretLen = 16 // RFC 2865 §3

// Client is the RADIUS clients of one network.
type Client struct {
	Network netip.Prefix
	Secret  []byte
	// Realms are those whose users the clients may serve. With none, any.
	Realms []string
}

// ReadClients reads lines of the form "ADDRESS-OR-NETWORK SECRET [REALM...]".
func ReadClients(path string) (clients []Client, err error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(strings.TrimPrefix(string(text), "\ufeff"), "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		network, err := netip.ParsePrefix(words[0])
		if ip, notIP := netip.ParseAddr(words[0]); notIP == nil {
			network, err = netip.PrefixFrom(ip, ip.BitLen()), nil
		}
		if err != nil || len(words) < 2 || len(words[1]) < minSecretLen {
			return nil, fmt.Errorf("%s, line %d: want an IP address or network, a secret of at least %d characters, and any realms", path, i+1, minSecretLen)
		}
		clients = append(clients, Client{network, []byte(words[1]), words[2:]})
	}
	if len(clients) == 0 {
		return nil, fmt.Errorf("%s names no client", path)
	}
	return clients, nil
}

// ReadSecret reads a file that holds one secret.
func ReadSecret(path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	if secret := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff")); err != nil || len(secret) >= minSecretLen && !strings.ContainsFunc(secret, unicode.IsControl) {
		return []byte(secret), err
	}
	return nil, fmt.Errorf("%s must hold one secret of at least %d characters, in UTF-8", path, minSecretLen)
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
