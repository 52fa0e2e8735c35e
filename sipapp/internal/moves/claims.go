package moves

import (
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/model"
)

func claimOf(t *kv.Txn, name string) (claim model.Claim, user *records.User) {
	claim.Name, user = name, records.GetUser(t, name)
	if user != nil {
		claim.Holding = &model.Holding{Ownership: user.Ownership(), Arrival: user.State.Arrival}
	}
	if claim.HasCopy() {
		transit := records.TransitOf(t, user)
		claim.Holding.Ticket, claim.Holding.Doubted = transit.Ticket, transit.Doubted
	}
	if moved := records.GetMoved(t, records.MovedUser(name)); moved != nil {
		claim.Forwarding = &model.Forwarding{
			Ownership: moved.Ownership, Cluster: moved.To.Cluster, API: moved.To.API,
			Pool: moved.Pool, Hosts: moved.Hosts, Ticket: moved.Ticket,
		}
	}
	if grave := records.GetGrave(t, name); grave != nil {
		claim.Deleted = &grave.Ownership
	}
	if claim != (model.Claim{Name: name}) {
		claim.Version = digestOf(claim)
	}
	if user != nil {
		claim.Holding.AORs = user.Subscriber.AORs
	}
	if transit := records.GetTransit(t, name); transit != nil {
		claim.OpenSince = transit.Since
	}
	return claim, user
}

// Claims says what the shard knows about who owns some users.
func (s Service) Claims(q model.ClaimQuery) (model.Claims, error) {
	claims := model.Claims{Cluster: s.DB.Store.ClusterID(), Items: []model.Claim{}}
	if err := shard.CheckBatch(max(len(q.Names), len(q.AORs))); err != nil {
		return claims, err
	}
	for _, name := range q.Names {
		claim, err := kv.View(s.DB, func(t *kv.Txn) (model.Claim, error) {
			claim, user := claimOf(t, name)
			if user != nil && q.Provisioned {
				user.Subscriber.Profiles = records.GetProfiles(t, user.Account)
				claim.Holding.Subscriber = &user.Subscriber
			}
			return claim, nil
		})
		if err != nil {
			return claims, err
		}
		claims.Items = append(claims.Items, claim)
	}
	return kv.View(s.DB, func(t *kv.Txn) (model.Claims, error) {
		claims.Held, claims.Holders = s.isHeld(t), nil
		for _, aor := range q.AORs {
			claims.Holders = append(claims.Holders, records.OwnerOf(t, aor))
		}
		return claims, nil
	})
}
