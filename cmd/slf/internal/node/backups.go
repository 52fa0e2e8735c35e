package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/raftstore"
)

// Backups are those that a node takes by itself.
type Backups struct {
	Dir      string
	Interval time.Duration
	Keep     int
}

func (b Backups) check() error {
	if b.Dir != "" && (b.Interval < time.Second || b.Keep < 1) {
		return errors.New("--backup-interval is at least 1s, and --backup-keep at least 1")
	}
	return nil
}

const backupTime, backupEnd = "20060102T150405Z", ".backup"

// backupSchedule knows its backups by their names, which have the cluster's id. So a node that has
// lost its data never replaces the good ones with empty ones.
type backupSchedule struct {
	Backups
	store   *raftstore.Store
	mode    string
	log     *slog.Logger
	started time.Time
	// latest is the time of the last good one, or nil.
	latest   atomic.Pointer[time.Time]
	failures atomic.Uint64
}

func (s *backupSchedule) prefix() string { return s.mode + "-" + s.store.ClusterID() + "-" }

// list returns the times of the backups that there are, the oldest first.
func (s *backupSchedule) list() (times []time.Time) {
	entries, _ := os.ReadDir(s.Dir) // taking one reports it
	for _, entry := range entries {
		taken, err := time.Parse(backupTime+backupEnd, strings.TrimPrefix(entry.Name(), s.prefix()))
		if err == nil && strings.HasPrefix(entry.Name(), s.prefix()) {
			times = append(times, taken)
		}
	}
	return times
}

func (s *backupSchedule) pathOf(taken time.Time) string {
	return filepath.Join(s.Dir, s.prefix()+taken.UTC().Format(backupTime)+backupEnd)
}

func (s *backupSchedule) run(ctx context.Context) {
	const poll, retry = 250 * time.Millisecond, time.Minute
	for s.store.Ready() != nil {
		if !pace.Pause(ctx, poll) {
			return
		}
	}
	next := time.Now()
	if past := slices.DeleteFunc(s.list(), func(t time.Time) bool { return t.After(next) }); len(past) > 0 {
		s.latest.Store(&past[len(past)-1])
		next = past[len(past)-1].Add(s.Interval)
	}
	for pace.Pause(ctx, time.Until(next)) {
		taken := time.Now()
		if err := s.take(taken); err != nil {
			s.failures.Add(1)
			s.log.Error("a scheduled backup has failed", "error", err)
			next = time.Now().Add(min(retry, s.Interval))
			continue
		}
		s.latest.Store(&taken)
		s.log.Info("a scheduled backup is saved", "path", s.pathOf(taken))
		s.prune(taken)
		next = taken.Add(s.Interval)
	}
}

// take gives the file its name only once it has been read back.
func (s *backupSchedule) take(taken time.Time) error {
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return err
	}
	// The name is always the same, so that a crash leaves no litter.
	partial := filepath.Join(s.Dir, fmt.Sprintf(".%s.partial", s.store.Self().ID))
	file, err := os.OpenFile(partial, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	err = s.store.Backup(file)
	if err == nil {
		_, err = raftstore.InspectBackup(io.NewSectionReader(file, 0, 1<<62))
	}
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(partial))
	}
	return os.Rename(partial, s.pathOf(taken))
}

func (s *backupSchedule) prune(latest time.Time) {
	older := slices.DeleteFunc(s.list(), func(t time.Time) bool { return t.Unix() == latest.Unix() })
	for _, taken := range older[:max(0, len(older)+1-s.Keep)] {
		if err := os.Remove(s.pathOf(taken)); err != nil {
			s.log.Warn("an old backup stays", "error", err)
		}
	}
}

func (s *backupSchedule) collect(out chan<- prometheus.Metric) {
	since := &s.started
	if latest := s.latest.Load(); latest != nil {
		since = latest
	}
	gauge(out, "backup_age_seconds", "The age of the last good scheduled backup or, with none, of the process.", time.Since(*since).Seconds())
	gauge(out, "backup_interval_seconds", "How often one is due.", s.Interval.Seconds())
	counter(out, "backup_failures_total", "Scheduled backups that have failed.", s.failures.Load())
}
