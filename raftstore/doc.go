// Package raftstore replicates a state machine of any kind with Raft, and
// promises that once a write is acknowledged no node reads the state before it.
//
// Reads never leave the node, and wait for no disk and no write anywhere. A node
// may read only while it holds a lease, and a write is acknowledged when every
// lease holder has applied it or has seen its lease run out.
//
// # The path of a write
//
//	any node                    leader                        each lease holder
//	Write         write.go
//	  admitted by bytes
//	  gathered    batch.go ───▶ commitAsLeader   write.go
//	                              appended       replication.go ─▶ stored
//	                              committed, and announced ──────▶ applied   fsm.go
//	                            settle           settle.go ◀────── awaitApplied
//	result ◀─────────────────── acknowledged
//
// # The path of a lease
//
//	holder                      leader                        each voter
//	renewLease    renew.go ───▶ grantLease       grant.go
//	                              does it keep up?
//	                            a round          quorum.go ──────▶ witness   internal/ledger
//	  applies the grant's index ◀─ the grant
//	  takes it    lease.go
//	extendLease   renew.go ── while no leader renews it ─────────▶ agreeToExtend
//
// A new leader learns from the voters' ledgers which leases it has inherited;
// inherit.go argues why that finds them all. At [Level1] a round is a log entry,
// and no lease is extended.
//
// # Goroutines
//
// Beside Raft's own, every node runs:
//
//	followElections  election.go    tracks the leader, and begins and ends this node's leadership
//	renewLeases      renew.go       asks the leader, ten times in a lease
//	extendLeases     renew.go       asks the voters, when the leader does not answer
//	findCluster      join.go        founds or joins, and looks for members while there is no leader
//	compact          compact.go     takes snapshots
//	watchSpace       disks.go       reads the free space
//	sendBatches      batch.go       only while there are writes
//
// The leader also runs, until its term ends:
//
//	runRounds        quorum.go      confirms the leadership
//	poll             settle.go      one for each holder that writes wait for
//	surveyMembers    survey.go      gathers the members' reports
//	watchOwnDisk     disks.go       gives way if a write is overdue
//	maintain         leadership.go  raises the level, and makes the store's other own writes
//	autopilot        autopilot.go   gives a joiner its vote
//
// # The other files
//
//	store, config, errors, machine, codec   opening and closing, and the state machine's side
//	entry, fsm, recent, level               log entries, applying each once, feature levels
//	snapshot, backup, offline, restore, verify the whole state: saved, loaded and compared
//	membership, transfer, identity, recover who is a member, and who only seems one
//	report, status, health                  what nodes tell of themselves
//	transport, stream, rpc, calls           Raft's calls, the store's and its user's, over internal/mesh
//	internal/datadir                        the log and snapshots, on a disk that may hang or fill
package raftstore
