package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/diameter-slf/slf/raftstore"
)

// Done is the reply of a call that has nothing more to say.
type Done struct{}

// Transfer names the node that is to lead. Empty leaves the choice to the cluster.
type Transfer struct {
	Node string `json:"node,omitempty"`
}

// Peer is a row of a node's Diameter peer table.
type Peer struct {
	Host    string `json:"host"`
	Realm   string `json:"realm"`
	Product string `json:"product"`
	// State is that of RFC 6733 §5.6, and Watchdog that of RFC 3539.
	State         string    `json:"state"`
	Watchdog      string    `json:"watchdog"`
	Transport     string    `json:"transport"`
	Address       string    `json:"address"`
	Applications  []uint32  `json:"applications"`
	OriginStateID uint32    `json:"origin_state_id"`
	Since         time.Time `json:"since,omitzero"`
	// Answered and Refused count the peer's requests, and Sent and Pending the node's.
	Answered  uint64 `json:"answered"`
	Refused   uint64 `json:"refused"`
	Sent      uint64 `json:"sent"`
	Pending   uint64 `json:"pending"`
	LastError string `json:"last_error,omitempty"`
}

// Ready returns nil if the node gives right answers.
func (c *Client) Ready(ctx context.Context) error {
	return c.do(ctx, get("/readyz", nil), func(io.Reader) error { return nil })
}

// Describe tells who the node is.
func (c *Client) Describe(ctx context.Context) (raftstore.NodeInfo, error) {
	info, err := call[raftstore.NodeInfo](ctx, c, get("/v1/node", nil))
	return info, asRefusal(err)
}

// Admit adds a node to the cluster. A node that joins calls this itself.
func (c *Client) Admit(ctx context.Context, joiner raftstore.NodeInfo) error {
	_, err := call[Done](ctx, c, withJSON(http.MethodPost, "/v1/cluster/nodes", joiner))
	return asRefusal(err)
}

// asRefusal tells a joining node that trying again will not help.
func asRefusal(err error) error {
	if errors.Is(err, ErrUnauthorized) || errors.Is(err, ErrForbidden) {
		return fmt.Errorf("%w: %w", raftstore.ErrRefused, err)
	}
	return err
}

// Status asks every node of the cluster how it is.
func (c *Client) Status(ctx context.Context) (raftstore.Status, error) {
	return call[raftstore.Status](ctx, c, get("/v1/cluster", nil))
}

// Health has every node try its disk, and says whether the cluster needs attention.
func (c *Client) Health(ctx context.Context) (raftstore.Health, error) {
	return call[raftstore.Health](ctx, c, get("/v1/cluster/health", nil))
}

// RemoveNode takes a node, given by id, name or address, out of the cluster.
func (c *Client) RemoveNode(ctx context.Context, node string) error {
	_, err := call[Done](ctx, c, request{method: http.MethodDelete, path: "/v1/cluster/nodes/" + segment(node)})
	return err
}

// TransferLeadership makes a voter the leader, or any other voter if node is empty.
func (c *Client) TransferLeadership(ctx context.Context, node string) error {
	_, err := call[Done](ctx, c, withJSON(http.MethodPost, "/v1/cluster/transfer", Transfer{node}))
	return err
}

// Verify compares the state of all nodes at one log index.
func (c *Client) Verify(ctx context.Context) (raftstore.Verification, error) {
	return call[raftstore.Verification](ctx, c, request{method: http.MethodPost, path: "/v1/cluster/verify", long: true})
}

// Backup writes the cluster's state to w.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	return c.download(ctx, get("/v1/backup", nil), w)
}

// Contents describes the backup that would be taken now.
func (c *Client) Contents(ctx context.Context) (info raftstore.BackupInfo, err error) {
	err = c.do(ctx, get("/v1/backup", nil), func(body io.Reader) (err error) {
		info, err = raftstore.PeekBackup(body)
		return err
	})
	return info, err
}

// Restore replaces the cluster's state with a backup's, if all of that is sound.
func (c *Client) Restore(ctx context.Context, backup io.Reader) (raftstore.BackupInfo, error) {
	if err := c.Ready(ctx); err != nil { // the upload cannot be retried, so find a node first
		return raftstore.BackupInfo{}, err
	}
	return call[raftstore.BackupInfo](ctx, c, request{
		method: http.MethodPost, path: "/v1/restore", contentType: "application/octet-stream", upload: io.NopCloser(backup), long: true,
	})
}

// Peers lists the Diameter peers of the node that answers.
func (c *Client) Peers(ctx context.Context) ([]Peer, error) {
	return call[[]Peer](ctx, c, get("/v1/peers", nil))
}
