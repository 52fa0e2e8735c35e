package raftstore

import (
	"maps"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/diameter-slf/slf/internal/pace"
)

// survey holds the report that each member last gave the leader.
type survey struct {
	mu      sync.Mutex
	reached map[raft.ServerID]report
	asking  map[raft.ServerID]bool
	changed broadcast
}

func newSurvey() *survey {
	return &survey{reached: map[raft.ServerID]report{}, asking: map[raft.ServerID]bool{}}
}

func (v *survey) latest() reports {
	v.mu.Lock()
	defer v.mu.Unlock()
	return reports{reached: maps.Clone(v.reached)}
}

// begin reports false if the member has yet to answer the last question.
func (v *survey) begin(id raft.ServerID) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.asking[id] {
		return false
	}
	v.asking[id] = true
	return true
}

func (v *survey) finish(id raft.ServerID, answer reports) {
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.asking, id)
	delete(v.reached, id)
	maps.Copy(v.reached, answer.reached)
	v.changed.notify()
}

// surveyMembers asks each member on its own, so that a silent one delays no other's news.
func (l *leadership) surveyMembers() {
	s := l.store
	for l.ctx.Err() == nil {
		for _, server := range s.servers() {
			if l.survey.begin(server.ID) {
				go func() { l.survey.finish(server.ID, s.reports(l.ctx, []raft.Server{server})) }()
			}
		}
		pace.Pause(l.ctx, s.tick())
	}
}
