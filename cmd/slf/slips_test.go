package main

import (
	"os"
	"regexp"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestSettingsInForceHaveTheirSources(t *testing.T) {
	t.Parallel()
	config := harness.WriteFile(t, "slf.yaml", "realm: example.org\nproxy: yes\napi: 127.0.0.1:1\n")
	check := harness.Command{
		Args: []string{"config", "check", "locator", "--config", config, "--print", "--lease", "3s"}, Env: []string{"SLF_API=127.0.0.1:2"},
	}
	printed := check.Run(t)
	Contains(t, regexp.MustCompile(` +`).ReplaceAllString(printed.OK(), " "),
		"realm example.org "+config+", line 1", "proxy true ", "lease 3s flag", "api 127.0.0.1:2 SLF_API", "log-level info default")
	Contains(t, printed.Stderr, "SLF_API overrules the api of "+config)
	check.Env = []string{"SLF_API=sl1.example.com:8868"}
	check.Run(t).Fails("off loopback", "from SLF_API")
	check.Env = []string{"SLF_NODES=sl1.example.com:8868"}
	check.Run(t).OK("valid")
}

func TestSlipsGetPlainWords(t *testing.T) {
	t.Parallel()
	node, shard := harness.Locator(t), harness.Server(t)
	huge := harness.WriteFile(t, "huge", "")
	Check(t, os.Truncate(huge, 2<<30))
	withConfig := func(text string) []string {
		return []string{"config", "check", "locator", "--config", harness.WriteFile(t, "slf.yaml", text)}
	}
	for cause, args := range map[string][]string{
		"longer than 1048576":                   {"locator", "--config", huge},
		"--profile: " + huge + ": it is longer": {"subscriber", "add", "a", "--aor", alice, "--profile", "cpl=" + huge, "--api", shard.API},
		huge + " is longer than":                {"bench", "--aor-file", huge, "--peer", node.URI()},
		"a Diameter or Raft port":               {"map", "list", "--api", node.Diameter, "--wait", "0"},
		"line 2: a value that starts with *":    withConfig("realm: x\nallow-peer: [*.example.com]"),
		"line 1: proxy: --proxy takes true or":  withConfig("proxy: perhaps"),
		"--lease takes a time with its unit":    {"locator", "--lease", "5"},
		"did you mean 'slf map import'?":        {"map", "imprt", "file", "--dry-run"},
		"did you mean 'slf subscriber delete'?": {"subscriber", "delet"},
	} {
		harness.Run(t, args...).Fails(cause)
	}
	for cause, address := range map[string]string{"locator": node.API, "a Diameter or Raft port": shard.Diameter} {
		set := node.CLI("pool", "set", "east", shard.URI(), "--shard-api", address)
		set.OK()
		Contains(t, set.Stderr, "warning: --shard-api", cause)
	}
	Equal(t, "warnings about a shard", node.CLI("pool", "set", "east", shard.URI(), "--shard-api", shard.API).Stderr, "")
	harness.Command{Args: []string{"map", "list"}, Env: []string{"SLF_NODES=" + node.API}}.Run(t).OK()
}
