package api

import (
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
)

const maxDialed = 1024

// Dialer keeps a client for each cluster that is asked for, so that connections are used again.
type Dialer struct {
	config  Config
	clients *lru.Cache[string, *Client]
}

// NewDialer takes all but the addresses from config.
func NewDialer(config Config) *Dialer {
	clients, _ := lru.NewWithEvict(maxDialed, func(_ string, c *Client) { c.Close() }) // it fails only for a size below one
	return &Dialer{config, clients}
}

// Client returns the one for these nodes of a cluster.
func (d *Dialer) Client(addresses ...string) (*Client, error) {
	key := strings.Join(addresses, ",")
	if client, known := d.clients.Get(key); known {
		return client, nil
	}
	config := d.config
	config.Addresses = addresses
	client, err := NewClient(config)
	if err == nil {
		d.clients.Add(key, client)
	}
	return client, err
}

// Close drops idle connections.
func (d *Dialer) Close() { d.clients.Purge() }
