package server

import (
	"bytes"
	"cmp"
	"io"
	"runtime/pprof"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
)

const binary = "application/octet-stream"

func sayOK(x *exchange) error {
	_, err := io.WriteString(x, "ok\n")
	return err
}

// cpuProfile is in the format of 'go tool pprof'.
func cpuProfile(x *exchange) error {
	const defaultSeconds = 10
	var profile bytes.Buffer
	if err := pprof.StartCPUProfile(&profile); err != nil {
		return raftstore.ErrConflict.Errorf("%v", err)
	}
	select {
	case <-time.After(time.Duration(cmp.Or(x.number("seconds"), defaultSeconds)) * time.Second):
	case <-x.Context().Done():
	case <-x.server.stopping.Done():
	}
	pprof.StopCPUProfile()
	_, err := profile.WriteTo(x)
	return err
}

var healthRoute = route{pattern: "GET /healthz", access: anyone, serve: sending("text/plain", sayOK)}

func clusterRoutes(node Node) []route {
	store := node.Store
	return []route{
		{pattern: "GET /readyz", access: anyone, serve: sending("text/plain", func(x *exchange) error {
			if err := store.Ready(); err != nil {
				return err
			}
			return sayOK(x)
		})},
		{pattern: "GET /metrics", access: reader, serve: sending("text/plain", func(x *exchange) error {
			node.Metrics.ServeHTTP(x.writer, x.Request)
			return nil
		})},
		{pattern: "GET /v1/profile/cpu", access: admin, parameters: []string{"seconds"}, serve: sending(binary, cpuProfile)},
		{pattern: "GET /v1/node", access: reader, serve: replying(func(*exchange) (raftstore.NodeInfo, error) { return store.Describe(), nil })},
		{pattern: "GET /v1/peers", access: reader, serve: replying(func(*exchange) ([]api.Peer, error) { return node.Peers(), nil })},
		{pattern: "GET /v1/cluster", access: reader, serve: replying(func(x *exchange) (raftstore.Status, error) {
			return store.Status(x.Context()), nil
		})},
		{pattern: "GET /v1/cluster/health", access: reader, serve: replying(func(x *exchange) (raftstore.Health, error) {
			return store.Health(x.Context()), nil
		})},
		{pattern: "POST /v1/cluster/nodes", access: admin, serve: taking(func(x *exchange, joiner raftstore.NodeInfo) (raftstore.Member, error) {
			return joiner.Member, store.Admit(x.Context(), joiner)
		})},
		{pattern: "DELETE /v1/cluster/nodes/{node}", access: admin, serve: replying(func(x *exchange) (api.Done, error) {
			return api.Done{}, store.Remove(x.Context(), x.PathValue("node"))
		})},
		{pattern: "POST /v1/cluster/transfer", access: admin, serve: taking(func(x *exchange, to api.Transfer) (api.Done, error) {
			return api.Done{}, store.Transfer(x.Context(), to.Node)
		})},
		{pattern: "POST /v1/cluster/verify", access: admin, serve: replying(func(x *exchange) (raftstore.Verification, error) {
			return store.Verify(x.Context())
		})},
		{pattern: "GET /v1/backup", access: admin, serve: sending(binary, func(x *exchange) error { return store.Backup(x) })},
		{pattern: "POST /v1/restore", access: admin, serve: replying(func(x *exchange) (raftstore.BackupInfo, error) {
			info, err := store.Restore(x.Context(), x)
			if err == nil && node.Locator != nil {
				_ = node.Locator.NoteRestore(x.Context(), info) // the restore stands without it
			}
			return info, err
		}).reading(binary)},
	}
}
