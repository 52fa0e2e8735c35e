package server

import (
	"fmt"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/model"
)

func moveRoutes(s *sipapp.Server) []route {
	return []route{
		{"POST /v1/moves/key", admin, nil, replying(func(x *exchange) ([]byte, error) { return s.ParcelKey(x.Context()) })},
		{"POST /v1/moves/pack", admin, nil, taking(func(x *exchange, step api.MoveStep) (sipapp.Consignment, error) {
			x.outcome = fmt.Appendf(nil, "%d users: %s", len(step.Names), strings.Join(step.Names, " "))
			return s.Pack(step.Names, step.Key)
		})},
		{"POST /v1/moves/stage", admin, nil, taking(func(x *exchange, in sipapp.Consignment) ([]model.Parcel, error) { return s.Stage(x.Context(), in) })},
		{"POST /v1/moves/release", admin, nil, taking(func(x *exchange, step api.MoveStep) ([]model.Parcel, error) {
			return s.Release(x.Context(), step.Parcels, step.Pool, step.Hosts)
		})},
		{"POST /v1/moves/settle", admin, nil, taking(func(x *exchange, step api.MoveStep) (api.Done, error) {
			return api.Done{}, s.Settle(x.Context(), step.Names, step.Discard)
		})},
	}
}

func claimRoutes(s *sipapp.Server) []route {
	return []route{
		{"GET /v1/claims", reader, []string{"after", "limit", "open", "provisioned"}, replying(func(x *exchange) (model.Claims, error) {
			return s.ListClaims(sipapp.ClaimPageQuery{PageQuery: x.page(), OnlyOpen: x.flag("open"), Provisioned: x.flag("provisioned")})
		})},
		{"POST /v1/claims", reader, nil, taking(func(_ *exchange, q model.ClaimQuery) (model.Claims, error) { return s.Claims(q) })},
		{"POST /v1/claims/rulings", admin, nil, taking(func(x *exchange, rulings []model.Ruling) ([]bool, error) {
			applied, err := s.Rule(x.Context(), rulings)
			x.outcome = describeRulings(rulings, applied)
			return applied, err
		})},
		{"POST /v1/moves/hold", admin, nil, taking(func(x *exchange, hold model.Hold) (model.HoldOutcome, error) {
			return s.Hold(x.Context(), hold)
		})},
	}
}

func describeRulings(rulings []model.Ruling, applied []bool) (text []byte) {
	count := 0
	for i, was := range applied {
		if was {
			text = fmt.Appendf(text, "; %s %s", rulings[i].Action, rulings[i].Name)
			count++
		}
	}
	return fmt.Appendf(nil, "%d applied%s", count, text)
}
