package sipapp

import (
	"context"

	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// Provision applies changes, each on its own. A dry run only judges them.
func (s *Server) Provision(ctx context.Context, changes []model.Change, dryRun bool) ([]model.Outcome, error) {
	return s.provision.Provision(ctx, changes, dryRun)
}

// Delete removes a subscriber, and returns the notices that tell its SIP server.
func (s *Server) Delete(ctx context.Context, name string) (notices []model.Notice, err error) {
	return s.provision.Delete(ctx, name)
}

// Deregister ends the registration of some AORs, or of all if none is given, and
// returns the notices that tell the SIP server.
func (s *Server) Deregister(ctx context.Context, name string, aors []string, reason message.DeregistrationReason) (notices []model.Notice, err error) {
	return s.provision.Deregister(ctx, name, aors, reason)
}

// Vacated is the outcome of DeregisterServer.
type Vacated struct {
	Users int `json:"users"`
}

// DeregisterServer takes all users from one SIP server, and tells it of each. It
// is for a server that is gone, or has lost registrations that no session stands for.
func (s *Server) DeregisterServer(ctx context.Context, uri string, reason message.DeregistrationReason) (Vacated, error) {
	vacated, err := s.provision.DeregisterServer(ctx, uri, reason)
	return Vacated(vacated), err
}
