package main

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Parallel()
	file := harness.WriteFile(t, "slf.yaml", "# a remark\nlog-level: from-file\nallow_peer: [a.example, 192.0.2.0/24]\n")
	check := harness.Command{Args: []string{"config", "check", "locator", "--config", file}}
	check.Run(t).Fails("from-file")
	check.Env = []string{"SLF_LOG_LEVEL=from-variable"}
	check.Run(t).Fails("from-variable")
	check.Args = append(check.Args, "--log-level", "debug")
	check.Run(t).OK("valid")
}

func TestBadConfigFilesAreExplained(t *testing.T) {
	t.Parallel()
	for text, cause := range map[string]string{
		"realm: a\nlisen: x\n": "line 2: lisen: no such setting", "lease: soon\n": "line 1: lease", "api: a:1\napi: b:1\n": "twice", "realm: [a, b]\n": "type string",
		"just text": "setting: value", "watchdog: 1s\n": "at least 6s", "bootstrap-expect: 3\n": "founders", "realm: a b\n": "cannot contain",
	} {
		harness.Run(t, "config", "check", "locator", "--config", harness.WriteFile(t, "slf.yaml", text)).Fails(cause)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	Contains(t, harness.JSON[map[string]string](harness.Run(t, "version", "--json"))["go"], "go1.")
	harness.Run(t, "completion", "bash").OK("__start_slf")
	harness.Run(t, "__complete", "query", "").OK("lir")
	harness.Run(t, "map", "nonsense").Fails("unknown command")
}
