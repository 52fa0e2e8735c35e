package locator

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/diameter-slf/slf/raftstore"
)

// Limits of jobs.
const (
	// MaxJobs may be unfinished, and the latest MaxEndedJobs are remembered beside them.
	MaxJobs      = 32
	MaxEndedJobs = 100
	// MaxJobBytes is for the names of a job's users together.
	MaxJobBytes = 128 << 10
)

// JobID numbers jobs. A later job has a higher one.
type JobID uint64

// JobState says whether a job has ended, and how.
type JobState string

// The states.
const (
	JobRunning   JobState = "running"
	JobDone      JobState = "done"
	JobFailed    JobState = "failed"
	JobCancelled JobState = "cancelled"
)

// JobRequest asks for a move, as a shards.Move does, or with Drain for all users of From.
type JobRequest struct {
	Users []string `json:"users,omitempty"`
	Range string   `json:"range,omitempty"`
	From  string   `json:"from,omitempty"`
	Share float64  `json:"share,omitempty"`
	Drain bool     `json:"drain,omitempty"`
	To    string   `json:"to,omitempty"`
	Rate  int      `json:"rate,omitempty"`
}

// JobProgress is how far a job has come.
type JobProgress struct {
	State JobState `json:"state"`
	// Stage is "selecting" or "moving", once the job has begun.
	Stage    string `json:"stage,omitempty"`
	Selected int    `json:"selected"`
	Moved    int    `json:"moved"`
	Failed   int    `json:"failed"`
	// Failures and Left are as in a shards.MoveReport.
	Failures []string `json:"failures,omitempty"`
	Left     int64    `json:"left,omitempty"`
	// Error is why a job has failed or, while it runs, what it waits for.
	Error   string    `json:"error,omitempty"`
	Updated time.Time `json:"updated"`
}

// Job is a move that the cluster's leader drives to its end.
type Job struct {
	ID JobID `json:"id"`
	// An ended job keeps only the first few of its Users.
	JobRequest
	// FromCluster and ToCluster name the shards whatever their pools come to be called.
	FromCluster string    `json:"from_cluster,omitempty"`
	ToCluster   string    `json:"to_cluster,omitempty"`
	Started     time.Time `json:"started"`
	// Who and Address are the Author that has started it.
	Who     string `json:"who,omitempty"`
	Address string `json:"address,omitempty"`
	// Incarnation is the locator's at the start. A job that a restore brings back is not run.
	Incarnation string `json:"incarnation"`
	JobProgress
}

// UsersShown is how many of its users a job has in a list, and after its end.
const UsersShown = 10

func (j Job) abridged() Job {
	j.Users = slices.Clone(j.Users[:min(len(j.Users), UsersShown)])
	return j
}

func (j Job) isRunning() bool { return j.State == JobRunning }

func (j Job) isLike(other Job) bool {
	j.Rate = other.Rate
	return reflect.DeepEqual(j.JobRequest, other.JobRequest) && j.Incarnation == other.Incarnation
}

// StartJob records a job. If the same one is running, it gives that the new rate instead.
func (s *Service) StartJob(ctx context.Context, job Job) (Job, error) {
	if size := len(strings.Join(job.Users, " ")); size > MaxJobBytes {
		return Job{}, raftstore.ErrRefused.Errorf("a job names users of up to %d bytes in all, and these have %d", MaxJobBytes, size)
	}
	job.Incarnation, job.JobProgress = s.store.Incarnation(), JobProgress{State: JobRunning}
	request, err := encodeCommand(opStartJob, job.JobRequest) // a retry is known by this
	if err != nil {
		return Job{}, err
	}
	job.Started = time.Now().UTC()
	job.Updated = job.Started
	job.Who, job.Address = AuthorOf(ctx).Who, AuthorOf(ctx).Address
	command, err := encodeCommand(opStartJob, job)
	if err != nil {
		return Job{}, err
	}
	return raftstore.DecodeResult[Job](s.store.WriteFor(ctx, request, command))
}

type jobUpdate struct {
	ID JobID `json:"id"`
	JobProgress
}

// UpdateJob records a job's progress. One that has ended stays so.
func (s *Service) UpdateJob(ctx context.Context, id JobID, progress JobProgress) (Job, error) {
	progress.Updated = time.Now().UTC()
	return write[Job](ctx, s, opUpdateJob, jobUpdate{id, progress})
}

// CancelJob ends a running job. The users that it has moved stay where they are.
func (s *Service) CancelJob(ctx context.Context, id JobID) (Job, error) {
	return write[Job](ctx, s, opCancelJob, id)
}

// Jobs lists them, the latest first, each with only the first few of its users.
func (s *Service) Jobs() ([]Job, error) {
	st, err := s.current()
	if err != nil {
		return nil, err
	}
	jobs := []Job{}
	for _, job := range slices.Backward(st.catalog.Load().jobs) {
		jobs = append(jobs, job.abridged())
	}
	return jobs, nil
}

// Job returns one.
func (s *Service) Job(id JobID) (Job, error) {
	st, err := s.current()
	if err != nil {
		return Job{}, err
	}
	c := st.catalog.Load()
	i, err := c.findJob(id)
	if err != nil {
		return Job{}, err
	}
	return c.jobs[i], nil
}

func (c *catalog) findJob(id JobID) (int, error) {
	i := slices.IndexFunc(c.jobs, func(j Job) bool { return j.ID == id })
	if i < 0 {
		return i, raftstore.ErrNotFound.Errorf("there is no job %d", id)
	}
	return i, nil
}

func (s *state) startJob(job Job, revision raftstore.Revision) (Job, error) {
	running := 0
	for _, other := range s.catalog.Load().jobs {
		if other.isRunning() && other.isLike(job) {
			return s.editJob(other.ID, func(j *Job) { j.Rate = job.Rate })
		}
		if other.isRunning() {
			running++
		}
	}
	if running >= MaxJobs {
		return Job{}, raftstore.ErrRefused.Errorf("%d jobs are unfinished, which is the limit", MaxJobs)
	}
	job.ID = JobID(revision)
	s.editCatalog(func(c *catalog) {
		c.jobs = append(slices.Clone(c.jobs), job)
		if len(c.jobs) > running+1+MaxEndedJobs {
			oldest := slices.IndexFunc(c.jobs, func(j Job) bool { return !j.isRunning() })
			c.jobs = slices.Delete(c.jobs, oldest, oldest+1)
		}
	})
	return job.abridged(), nil
}

func (s *state) editJob(id JobID, edit func(*Job)) (Job, error) {
	i, err := s.catalog.Load().findJob(id)
	if err != nil {
		return Job{}, err
	}
	job := s.catalog.Load().jobs[i]
	edit(&job)
	if !job.isRunning() {
		job = job.abridged()
	}
	s.editCatalog(func(c *catalog) {
		c.jobs = slices.Clone(c.jobs)
		c.jobs[i] = job
	})
	return job.abridged(), nil
}

func (s *state) updateJob(update jobUpdate) (Job, error) {
	return s.editJob(update.ID, func(job *Job) {
		switch job.State {
		case JobRunning:
			job.JobProgress = update.JobProgress
		case JobCancelled: // its last batch ends after that
			job.Moved, job.Failed = max(job.Moved, update.Moved), max(job.Failed, update.Failed)
		}
	})
}

func (s *state) cancelJob(id JobID) (Job, error) {
	job, err := s.editJob(id, func(job *Job) {
		if job.isRunning() {
			job.State, job.Error = JobCancelled, ""
		}
	})
	if err == nil && job.State != JobCancelled {
		return Job{}, raftstore.ErrConflict.Errorf("job %d has ended already: it is %s", id, job.State)
	}
	return job, err
}
