package raftstore

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/hashicorp/raft"
)

// Level is a feature level: the commands, formats and rules that a release knows.
// A cluster's level rises, through the log, once every member has it, and never
// falls. Until then a node can go back to the older release.
type Level int

// The levels. These numbers are stored.
const (
	// Level1 is that of a node that reports none.
	Level1 Level = 1
	// Level2 has leases that need no disk, log entries with several commands,
	// the server's receipts, tickets and users' realms, and the locator's jobs.
	Level2 Level = 2

	newestLevel = Level2
)

// orFirst reads a level that the first release left out.
func (l Level) orFirst() Level { return max(l, Level1) }

// Leveled is a StateMachine with commands that older releases do not know.
type Leveled interface {
	// LevelOf returns the level that a node needs to apply a command, or zero
	// if this release does not know the command.
	LevelOf(command []byte) Level
}

// LeveledState is a Loaded that older releases may not be able to load.
type LeveledState interface{ Level() Level }

// Level is the cluster's level, as far as this node has applied the log.
func (s *Store) Level() Level { return s.fsm.state.Load().Level.orFirst() }

// storedLevel is the highest level that this node has seen its cluster at.
func (s *Store) storedLevel() Level { return Level(s.dir.Identity().Format) }

// ownLevel is what this node offers the cluster.
func (s *Store) ownLevel() Level { return max(cmp.Or(s.config.MaxLevel, newestLevel), s.storedLevel()) }

// RequireLevel returns nil once the cluster is at that level. If it cannot get
// there, the error names the nodes that keep it back.
func (s *Store) RequireLevel(ctx context.Context, level Level) error {
	if s.Level() >= level {
		return nil
	}
	obstacles := s.obstaclesTo(level, s.reports(ctx, s.servers()))
	if len(obstacles) > 0 {
		return ErrRefused.Errorf("this needs feature level %d, and the cluster is at %d: %s",
			level, s.Level(), strings.Join(obstacles, "; "))
	}
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	if s.fsm.advanced.until(ctx, func() bool { return s.Level() >= level }) != nil {
		return ErrUnavailable.Errorf("the cluster has yet to rise to feature level %d", level)
	}
	return nil
}

func (s *Store) requireLevelOf(ctx context.Context, command []byte) error {
	machine, hasLevels := s.fsm.machine.(Leveled)
	if !hasLevels {
		return nil
	}
	level := machine.LevelOf(command)
	if level == 0 {
		return ErrInvalid.Errorf("this release does not know the command")
	}
	return s.RequireLevel(ctx, level)
}

func (s *Store) obstaclesTo(level Level, all reports) (obstacles []string) {
	for _, server := range s.servers() {
		report, reached := all.reached[server.ID]
		name, offered := s.member(server).Name, report.Level.orFirst()
		switch {
		case !reached:
			obstacles = append(obstacles, fmt.Sprintf("start or remove node %s, which does not answer", name))
		case offered < level:
			obstacles = append(obstacles, fmt.Sprintf("upgrade node %s, which offers level %d", name, offered))
		}
	}
	return obstacles
}

// commonLevel is the highest level that all these servers are known to have.
func commonLevel(servers []raft.Server, all reports) Level {
	level := newestLevel
	for _, server := range servers {
		level = min(level, all.reached[server.ID].Level.orFirst())
	}
	return level
}

// raiseLevel takes the cluster to the level that all members have.
func (l *leadership) raiseLevel() error {
	s := l.store
	if commonLevel(s.servers(), l.survey.latest()) <= s.Level() {
		return nil
	}
	return l.reconfigure(l.ctx, func() error {
		// The survey may be old, and only now can no older node be admitted.
		level := commonLevel(s.servers(), s.reports(l.ctx, s.servers()))
		if level <= s.Level() {
			return nil
		}
		s.log.Info("raising the cluster's feature level", "level", level)
		_, err := l.commit(newJSONEntry(kindLevel, level).encode())
		return err
	})
}

// adoptLevel marks the data directory, so that an older release refuses it whole.
func (f *fsm) adoptLevel(level Level) error {
	if level > newestLevel {
		return fmt.Errorf("the cluster is at feature level %d, and this release has %d: use a newer slf", level, newestLevel)
	}
	return f.dir.RaiseFormat(int(level))
}
