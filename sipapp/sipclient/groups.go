package sipclient

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/message"
)

// singlesAtOnce bounds the single commands that stand in for a group command.
const singlesAtOnce = 256

// groupCommand is one request for a session, or through it for groups.
type groupCommand func(ctx context.Context, s *Session, grouping message.Grouping) (message.Answer, []message.GroupInfo, error)

func ending(cause message.TerminationCause) groupCommand {
	return func(ctx context.Context, s *Session, grouping message.Grouping) (message.Answer, []message.GroupInfo, error) {
		sta, err := s.terminate(ctx, cause, grouping)
		if sta.Result == wire.UnknownSessionID && grouping.Action == 0 { // it has ended already
			sta.Result = wire.Success
		}
		return sta.Answer, sta.Groups, err
	}
}

func renewing(ctx context.Context, s *Session, grouping message.Grouping) (_ message.Answer, _ []message.GroupInfo, err error) {
	var saa message.SAA
	if grouping.Action == 0 {
		saa, err = s.Reauthorize(ctx, grouping.Groups...)
	} else {
		saa, err = s.send(ctx, s.renewal(), grouping)
	}
	return saa.Answer, saa.Groups, err
}

// bundle is the sessions that one request is for.
type bundle struct {
	groups   []string // none where each session gets its own
	sessions []*Session
}

// plan shares sessions out into requests as action says, and by their servers.
// A session is in one bundle only.
func (c *Client) plan(sessions []*Session, action message.ResponseAction, ids []string) (bundles []bundle) {
	type key struct{ server, group string }
	places := map[key]int{}
	c.registry.locked(func() {
		for _, s := range sessions {
			var k key
			var groups []string
			first := slices.IndexFunc(ids, func(id string) bool { return slices.Contains(s.groups, id) })
			if s.groupCapable && first >= 0 && action == message.AllGroups {
				k, groups = key{server: s.server}, ids
			} else if s.groupCapable && first >= 0 && action == message.PerGroup {
				k, groups = key{s.server, ids[first]}, ids[first:][:1]
			}
			if _, begun := places[k]; !begun {
				places[k], bundles = len(bundles), append(bundles, bundle{groups: groups})
			}
			bundles[places[k]].sessions = append(bundles[places[k]].sessions, s)
		}
	})
	return bundles
}

// run sends the bundles, and falls back on single commands for the sessions that
// a server did not process (RFC 9390 §4.4.3, §4.4.4).
func (c *Client) run(ctx context.Context, command groupCommand, action message.ResponseAction, bundles []bundle) error {
	var failures []error
	var singles errgroup.Group
	singles.SetLimit(singlesAtOnce)
	for _, b := range bundles {
		remaining, leave := b.sessions, message.Grouping{}
		if b.groups != nil {
			answer, named, err := command(ctx, b.sessions[0], message.GroupCommand(action, b.groups...))
			if failed := answer.FailedSessions(); err != nil {
				remaining, failures = nil, append(failures, err)
			} else if answer.Result.IsSuccess() && len(named) == 0 {
				remaining = remaining[1:]
			} else {
				remaining = slices.DeleteFunc(remaining, func(s *Session) bool { return answer.Result.IsSuccess() && !slices.Contains(failed, s.ID) })
				for _, id := range b.groups {
					leave.Groups = append(leave.Groups, message.GroupInfo{Control: message.LeaveGroup, ID: id})
				}
			}
		}
		for _, s := range remaining {
			singles.Go(func() error {
				answer, _, err := command(ctx, s, leave)
				return require("request of session "+s.ID, answer, err)
			})
		}
	}
	return errors.Join(append(failures, singles.Wait())...)
}

// EndGroups ends all sessions of the groups, with one STR for each server. For
// large groups, give the transport a longer limit on the time for an answer.
func (c *Client) EndGroups(ctx context.Context, ids ...string) error {
	sessions := c.registry.members(ids...)
	bundles := c.plan(sessions, message.AllGroups, ids)
	c.registry.forget(sessions...)
	return c.run(ctx, ending(message.Logout), message.AllGroups, bundles)
}

// ReauthorizeGroups renews all sessions of the groups, with one SAR for each server.
func (c *Client) ReauthorizeGroups(ctx context.Context, ids ...string) error {
	return c.run(ctx, renewing, message.AllGroups, c.plan(c.registry.members(ids...), message.AllGroups, ids))
}

// DeleteGroup ends a group that this client has made. Its sessions go on.
func (c *Client) DeleteGroup(ctx context.Context, id string) error {
	for _, b := range c.plan(c.registry.members(id), message.AllGroups, []string{id}) {
		deletion := message.GroupInfo{Control: message.DeleteGroup, ID: id}
		saa, err := b.sessions[0].Reauthorize(ctx, deletion)
		if err := require("SAR", saa.Answer, err); err != nil {
			return err
		} else if !slices.Contains(saa.Groups, deletion) {
			return fmt.Errorf("the server has kept the group %s, which only its creator may delete", id)
		}
	}
	return nil
}
