package diameter

import (
	"cmp"
	"unicode/utf8"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/sipapp/internal/calls"
	"github.com/diameter-slf/slf/sipapp/internal/kv"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/internal/shard"
	"github.com/diameter-slf/slf/sipapp/message"
)

// account answers an ACR once its record is durable. One for a user that is not
// known is kept all the same: the call has taken place.
func (c *call) account() (message.Reply, error) {
	var acr message.ACR
	message.Decode(c.Message.AVPs(), &acr)
	details := cmp.Or(acr.Call, &message.Call{})
	for _, text := range []*string{&details.CallID, &details.From, &details.To} {
		for len(*text) > shard.MaxText || !utf8.ValidString(*text) {
			*text = (*text)[:min(len(*text)-1, shard.MaxText)]
		}
	}
	var aors []string
	if aor := cmp.Or(c.Message.Find(wire.SIPAOR).Text(), details.From); acr.UserName == "" {
		if _, err := records.FormsOf(aor); err == nil {
			aors = []string{aor}
		}
	}
	session := string(c.SessionID())
	return &message.Answer{Result: wire.Success}, c.DB.Update(c.ctx, func(t *kv.Txn) error {
		found, err := c.identify(t, acr.UserName, aors)
		if err != nil && records.GetCall(t, session) == nil { // a call that stayed here is finished here
			return err
		}
		if fault := calls.Record(t, session, found.user, c.client, acr, c.now); fault != nil {
			return fault
		}
		return nil
	})
}
