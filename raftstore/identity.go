package raftstore

var errRemoved = ErrRefused.Errorf("it was removed from the cluster; to join again, start it with a new data directory")

// noteRemoved gives up the lease, which writes would otherwise wait for.
func (s *Store) noteRemoved() {
	if s.leaseLeft() > 0 {
		s.releaseLease()
	}
}
