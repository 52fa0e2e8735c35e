package peering

import "log/slog"

// SetAllow replaces Config.Allow, and disconnects the peers that it shuts out. The caller must see to it
// that the listeners stay guarded, as Config.CheckListener does.
func (n *Node) SetAllow(allow PeerSet) {
	n.allow.Store(&allow)
	n.mu.RLock()
	defer n.mu.RUnlock()
	for _, p := range n.peers {
		conn := n.openConn(p.key)
		if conn != nil && !conn.isAllowed() && n.stopping.Err() == nil {
			n.log(slog.LevelInfo, "a peer is no longer on the allow-list", slog.String("peer", p.key))
			n.running.Go(func() { conn.Disconnect(n.stopping, DoNotWantToTalkToYou) })
		}
	}
}

func (c *Conn) isAllowed() bool {
	allow := c.node.allow.Load()
	if allow == nil {
		allow = &c.node.config.Allow
	}
	return c.dialled != nil || len(*allow) == 0 || allow.Contains(c)
}
