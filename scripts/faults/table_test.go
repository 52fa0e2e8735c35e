//go:build faults

package faults

import (
	"context"
	"errors"
	"fmt"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/raftstore"
	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp"
	"github.com/diameter-slf/slf/sipapp/message"
	"github.com/diameter-slf/slf/sipapp/model"
)

// version is a key's value, and a number that orders it among the key's others.
type version struct {
	value    int
	revision raftstore.Revision
}

// table is a mode's data, seen as numbered keys that are written through the API
// and looked up over Diameter.
type table interface {
	get(ctx context.Context, client *api.Client, key int) (version, error)
	// expect returns what a write is to replace. The zero version is anything.
	expect(ctx context.Context, client *api.Client, key int, known version) (version, error)
	set(ctx context.Context, client *api.Client, key, value int, expect version) (raftstore.Revision, error)
	lookup(key int) (wire.Command, []wire.AVP)
	// valueIn returns zero for an answer without a value.
	valueIn(answer wire.Message) int
	// batch makes one of the large writes of a flood.
	batch(ctx context.Context, client *api.Client, writer, round int) error
}

var tables = map[string]table{locator.Mode: mappings{}, sipapp.Mode: subscribers{}}

func userOf(key int) string { return fmt.Sprint("user", key) }
func aor(key int) string    { return harness.AOR(userOf(key)) }

// mappings keeps a value in the name of a server.
type mappings struct{}

const serverOfValue = "aaa://v%d:3868;transport=tcp"

func valueOfServer(server string) (value int) {
	_, _ = fmt.Sscanf(server, serverOfValue, &value) // any other text is no value
	return value
}

func (mappings) get(ctx context.Context, client *api.Client, key int) (version, error) {
	match, err := client.Lookup(ctx, aor(key))
	return version{valueOfServer(match.Entry.Server), match.Entry.Revision}, err
}

func (mappings) expect(_ context.Context, _ *api.Client, _ int, known version) (version, error) {
	return known, nil
}

func (mappings) set(ctx context.Context, client *api.Client, key, value int, expect version) (raftstore.Revision, error) {
	var ifRevision *raftstore.Revision
	if expect.value != 0 {
		ifRevision = &expect.revision
	}
	entry, err := client.SetMapping(ctx, locator.Mapping{Identity: aor(key), Server: fmt.Sprintf(serverOfValue, value)}, ifRevision)
	return entry.Revision, err
}

func (mappings) lookup(key int) (wire.Command, []wire.AVP) {
	return wire.LocationInfo, []wire.AVP{wire.Text(wire.SIPAOR, aor(key))}
}

func (mappings) valueIn(answer wire.Message) int {
	return valueOfServer(answer.Find(wire.RedirectHost).Text())
}

func (mappings) batch(ctx context.Context, client *api.Client, writer, round int) error {
	rows, server := make([]locator.Mapping, locator.MaxBatch), fmt.Sprint("aaa://hss", round%2)
	for i := range rows {
		rows[i] = locator.Mapping{Identity: fmt.Sprintf("sip:flood%d-%d@example.com", writer, i), Server: server}
	}
	_, err := client.SetMappings(ctx, rows, locator.BatchOptions{})
	return err
}

// subscribers keeps a value as a user's one mandatory capability.
type subscribers struct{}

func (subscribers) get(ctx context.Context, client *api.Client, key int) (version, error) {
	detail, err := client.Subscriber(ctx, userOf(key))
	if errors.Is(err, raftstore.ErrNotFound) {
		return version{}, nil
	} else if err != nil {
		return version{}, err
	}
	return version{int(detail.MandatoryCapabilities[0]), raftstore.Revision(detail.Revision)}, nil
}

// A server's reply has no revision, so each write replaces one that was just read,
// and is ordered by that.
func (s subscribers) expect(ctx context.Context, client *api.Client, key int, _ version) (version, error) {
	return s.get(ctx, client, key)
}

func (subscribers) set(ctx context.Context, client *api.Client, key, value int, expect version) (raftstore.Revision, error) {
	user := model.Subscriber{Name: userOf(key), AORs: []string{aor(key)}, MandatoryCapabilities: []uint32{uint32(value)}}
	outcomes, err := client.Provision(ctx, []model.Change{{Subscriber: user, IfRevision: new(uint64(expect.revision))}}, false)
	if err == nil {
		err = api.ErrorOf(outcomes[0].Error)
	}
	if err != nil {
		return 0, err
	}
	return expect.revision + 1, nil
}

func (subscribers) lookup(key int) (wire.Command, []wire.AVP) {
	return wire.UserAuthorization, []wire.AVP{
		wire.Uint32(wire.AuthApplicationID, wire.AppSIP), wire.Uint32(wire.AuthSessionState, wire.NoStateMaintained),
		wire.Text(wire.DestinationRealm, testkit.Realm), wire.Text(wire.SIPAOR, aor(key)),
	}
}

func (subscribers) valueIn(answer wire.Message) int {
	var uaa message.UAA
	message.Decode(answer.AVPs(), &uaa)
	if uaa.Capabilities == nil || len(uaa.Capabilities.Mandatory) != 1 {
		return 0
	}
	return int(uaa.Capabilities.Mandatory[0])
}

func (subscribers) batch(ctx context.Context, client *api.Client, writer, round int) error {
	const users, profileBytes = 100, 1000
	changes := make([]model.Change, users)
	for i := range changes {
		name := fmt.Sprintf("flood%d-%d", writer, i)
		profile := model.Profile{Type: "cpl", Data: fmt.Appendf(make([]byte, profileBytes), "%d", round)}
		changes[i].Subscriber = model.Subscriber{Name: name, AORs: []string{harness.AOR(name)}, Profiles: []model.Profile{profile}}
	}
	_, err := client.Provision(ctx, changes, false)
	return err
}
