package server

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

func (x *exchange) page() sipapp.PageQuery {
	return sipapp.PageQuery{After: x.text("after"), Limit: int(x.number("limit")), Search: x.text("search")}
}

func paged[T any](pattern string, list func(*exchange, sipapp.PageQuery) (model.Page[T], error), more ...string) route {
	return route{pattern, reader, append(more, "after", "limit"), replying(func(x *exchange) (model.Page[T], error) {
		return list(x, x.page())
	})}
}

func plainly[T any](list func(sipapp.PageQuery) (model.Page[T], error)) func(*exchange, sipapp.PageQuery) (model.Page[T], error) {
	return func(_ *exchange, q sipapp.PageQuery) (model.Page[T], error) { return list(q) }
}

// listed makes no notices an empty list, not null.
func listed(notices []model.Notice, err error) ([]model.Notice, error) {
	return slices.Concat([]model.Notice{}, notices), err
}

func serverRoutes(s *sipapp.Server) []route {
	filters := filterRoutes(func(context.Context) (filterSets, error) { return ownFilterSets{s}, nil })
	return append(slices.Concat(moveRoutes(s), claimRoutes(s), filters),
		paged("GET /v1/subscribers", plainly(s.Subscribers), "search"),
		paged("GET /v1/provisioned", func(x *exchange, q sipapp.PageQuery) (model.Page[model.Subscriber], error) {
			return provisioned(s, q, x.flag("realms"))
		}, "realms"),
		route{"POST /v1/subscribers", admin, []string{"dry_run"}, taking(func(x *exchange, changes []model.Change) ([]model.Outcome, error) {
			outcomes, err := s.Provision(x.Context(), changes, x.flag("dry_run"))
			x.outcome = describeChanges(changes, outcomes)
			return outcomes, err
		})},
		route{"GET /v1/census", reader, nil, replying(func(*exchange) (sipapp.Census, error) { return s.Census(), nil })},
		route{"POST /v1/summaries", reader, nil, taking(func(_ *exchange, names []string) ([]model.Summary, error) { return s.Find(names) })},
		route{"GET /v1/subscribers/{name}", reader, nil, replying(func(x *exchange) (model.Detail, error) { return s.Subscriber(s.NameOf(x.PathValue("name"))) })},
		route{"DELETE /v1/subscribers/{name}", admin, nil, replying(func(x *exchange) ([]model.Notice, error) {
			return listed(s.Delete(x.Context(), s.NameOf(x.PathValue("name"))))
		})},
		route{"POST /v1/subscribers/{name}/deregister", admin, nil, taking(func(x *exchange, d api.Deregistration) ([]model.Notice, error) {
			return listed(s.Deregister(x.Context(), s.NameOf(x.PathValue("name")), d.AORs, message.DeregistrationReason{Code: d.Reason, Info: d.Info}))
		})},
		route{"POST /v1/sip-servers/deregister", admin, nil, taking(func(x *exchange, d api.ServerDeregistration) (sipapp.Vacated, error) {
			vacated, err := s.DeregisterServer(x.Context(), d.Server, message.DeregistrationReason{Code: d.Reason, Info: d.Info})
			x.outcome = fmt.Appendf(nil, "%d users at %s", vacated.Users, d.Server)
			return vacated, err
		})},

		paged("GET /v1/notices", func(x *exchange, q sipapp.PageQuery) (model.Page[model.Notice], error) {
			return s.Notices(x.text("user"), q)
		}, "user"),
		route{"GET /v1/notices/{id}", reader, nil, replying(func(x *exchange) (model.Notice, error) { return s.Notice(x.PathValue("id")) })},

		paged("GET /v1/sessions", plainly(s.Sessions)),
		route{"POST /v1/sessions/{id}/signal", admin, nil, taking(func(x *exchange, signal api.Signal) ([]model.Notice, error) {
			return s.SignalSession(x.Context(), x.PathValue("id"), signal.Command)
		})},
		paged("GET /v1/groups", plainly(s.Groups)),
		route{"POST /v1/groups/signal", admin, nil, taking(func(x *exchange, signal api.Signal) (sipapp.GroupSignal, error) {
			return s.SignalGroups(x.Context(), signal.Groups, signal.Command, signal.Action)
		})},
		route{"DELETE /v1/groups/{id}", admin, nil, replying(func(x *exchange) (sipapp.GroupSignal, error) { return s.DeleteGroup(x.Context(), x.PathValue("id")) })},

		paged("GET /v1/calls", func(x *exchange, q sipapp.PageQuery) (model.Page[model.Call], error) {
			return s.Calls(x.flag("open"), q)
		}, "open"),
		route{"POST /v1/calls/{id}/end", admin, nil, replying(func(x *exchange) ([]model.Notice, error) { return s.EndCall(x.Context(), x.PathValue("id")) })},
	)
}

// provisioned keeps the first release's export, which reads this list, from leaving fields out.
func provisioned(s *sipapp.Server, q sipapp.PageQuery, knowsRealms bool) (model.Page[model.Subscriber], error) {
	page, err := s.Provisioned(q)
	if !knowsRealms && slices.ContainsFunc(page.Items, model.Subscriber.NeedsLevel2) {
		return model.Page[model.Subscriber]{}, raftstore.ErrRefused.Errorf(
			"subscribers here have realms or filter sets, which this client would drop: use a newer slf, or ask with realms=true")
	}
	return page, err
}

// describeChanges names the fields that were set, and none of their values.
func describeChanges(changes []model.Change, outcomes []model.Outcome) (text []byte) {
	for i, outcome := range outcomes[:min(len(outcomes), 100)] {
		fields := changes[i].FieldNames()
		if changes[i].HasCredentials() {
			fields = append(fields, "credentials")
		}
		if changes[i].SIM != (model.SIM{}) {
			fields = append(fields, "sim")
		}
		effect := string(outcome.Effect)
		if outcome.Error != nil {
			effect = "refused"
		}
		text = fmt.Appendf(text, "%s %s (%s); ", outcome.Name, effect, strings.Join(fields, " "))
	}
	return fmt.Appendf(text, "%d in all", len(outcomes))
}
