//go:build compat

// Package compat checks that what was written against the last release still
// works. Run it with 'make compat', which also runs the upgrades of scripts/faults.
package compat

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// stillExist fails for each released item that is gone. So many must have been
// found, or else the search is broken.
func stillExist(t *testing.T, atLeast int, list func(binary string) []string) {
	t.Helper()
	released, current := list(harness.Release(t)), list(harness.Binary)
	if len(released) < atLeast {
		t.Fatalf("only %d were found in the release: %q", len(released), released)
	}
	for _, item := range released {
		if !slices.Contains(current, item) {
			t.Errorf("gone or changed: %s", item)
		}
	}
	t.Logf("%d in the release, %d now", len(released), len(current))
}

var (
	subcommandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	flagLine       = regexp.MustCompile(`(?m)^ +((?:-\w, )?--[a-z0-9-]+(?: \S+)?)  +.*?(\(default [^)]*\))?$`)
)

// commandsAndFlags lists a command and all below it, and their flags with type and default.
func commandsAndFlags(t *testing.T, binary string, path ...string) []string {
	help := harness.Command{Binary: binary, Args: append(slices.Clone(path), "--help")}.Run(t).OK()
	_, help, _ = strings.Cut(help, "Usage:")
	command := strings.Join(path, " ")
	items := []string{command}
	for _, flag := range flagLine.FindAllStringSubmatch(help, -1) {
		items = append(items, command+" "+flag[1]+" "+flag[2])
	}
	for _, subcommand := range subcommandLine.FindAllStringSubmatch(help, -1) {
		items = append(items, commandsAndFlags(t, binary, append(slices.Clone(path), subcommand[1])...)...)
	}
	return items
}

func TestCommandsAndFlagsStillExist(t *testing.T) {
	stillExist(t, 500, func(binary string) []string { return commandsAndFlags(t, binary) })
}

func startNode(t *testing.T, binary, mode string) *harness.Node {
	node := harness.NewNode(t, mode, mode+".example.com")
	node.Binary = binary
	return node.Start().Ready()
}

// leaves lists the values of a JSON document with their paths, but for its prose.
func leaves(path string, document json.RawMessage) (items []string) {
	var object map[string]json.RawMessage
	var array []json.RawMessage
	switch {
	case json.Unmarshal(document, &object) == nil:
		for key, value := range object {
			isProse := (key == "summary" || key == "description") && value[0] == '"'
			if !isProse {
				items = append(items, leaves(path+" "+key, value)...)
			}
		}
	case json.Unmarshal(document, &array) == nil:
		for _, value := range array {
			items = append(items, leaves(path, value)...)
		}
	default:
		items = []string{path + " = " + string(document)}
	}
	return items
}

// The OpenAPI file is held against the routes and their types by a test of api/server.
func TestRoutesAndTheirFieldsStillExist(t *testing.T) {
	stillExist(t, 500, func(binary string) []string {
		text := startNode(t, binary, "locator").Get("/v1/openapi.json")
		var document struct{ Paths, Components json.RawMessage }
		Check(t, json.Unmarshal([]byte(text), &document))
		return append(leaves("", document.Paths), leaves("", document.Components)...)
	})
}

var (
	metricLine = regexp.MustCompile(`(?m)^(# TYPE slf_.*|slf_\w+(\{.*\})?)`)
	labelValue = regexp.MustCompile(`="[^"]*"`)
)

func TestMetricsStillExist(t *testing.T) {
	stillExist(t, 50, func(binary string) (items []string) {
		locator, server := startNode(t, binary, "locator"), startNode(t, binary, "server")
		locator.CLI("map", "set", harness.AOR("alice"), server.URI()).OK()
		harness.NewSIPServer(t, "caller", sipclient.Options{}, locator.URI()).Where(t.Context(), "alice")
		for _, node := range []*harness.Node{locator, server} {
			for _, line := range metricLine.FindAllString(node.Metrics(), -1) {
				items = append(items, node.Mode+" "+labelValue.ReplaceAllString(line, ""))
			}
		}
		return items
	})
}

func TestReleasedCLIWorksAgainstNewNodes(t *testing.T) {
	sl, east, west := harness.Sharded(t)
	backup := filepath.Join(t.TempDir(), "backup")
	run := func(node *harness.Node, stdin, command string) harness.Result {
		t.Helper()
		args := append(strings.Fields(command), "--api", node.API)
		return harness.Command{Binary: harness.Release(t), Args: args, Stdin: stdin}.Run(t)
	}
	run(sl, harness.Password, "subscriber add alice --aor sip:alice@example.com --password-stdin --shard east").OK()
	Check(t, harness.NewSIPServer(t, "registrar", sipclient.Options{}, sl.URI()).Enrol(t.Context(), "alice"))
	for _, step := range []struct {
		node                 *harness.Node
		stdin, command, want string
	}{
		{sl, "", "cluster status", "leader"},
		{sl, "", "cluster status --json", `"ready": true`},
		{sl, "", "cluster verify", "agree"},
		{sl, "", "pool set third aaa://hss3.example.com", "third"},
		{sl, "", "map set tel:+15550100 third --if-revision 0", "third"},
		{sl, "aor,server\ntel:+1556*,third\n", "map import -", "1"},
		{sl, "", "map get tel:+15561234", "third"},
		{sl, "", "map list", "tel:+15550100"},
		{sl, "", "route set far.example redirect third", "far.example"},
		{sl, "", "backup " + backup, "saved"},
		{sl, "", "map delete tel:+15550100", "tel:+15550100"},
		{sl, "", "restore " + backup, "restored"},
		{sl, "", "map export", "tel:+15550100"},
		{sl, "name,aors,password\nbob,sip:bob@example.com,secret\n", "subscriber import - --shard east", "1"},
		{sl, "", "subscriber set bob --barred", "bob"},
		{sl, "", "subscriber get alice", "sip:registrar.example.com"},
		{sl, "", "pool drain east", "2"},
		{west, "", "subscriber list", "alice"},
		{sl, "", "subscriber export", "bob"},
		{sl, "", "subscriber delete bob", "deleted"},
		{sl, "", "audit", "1 subscribers, 0 differences"},
		{east, "", "peers", "registrar.example.com"},
		{west, "", "backup " + backup + "2", "saved"},
	} {
		run(step.node, step.stdin, step.command).OK(step.want)
	}
	run(sl, "", "map set tel:+15550100 east --if-revision 0").Fails("revision")
}
