// Package harness runs the real slf binary for tests and benchmarks. Like
// testkit, it may change in any release.
package harness

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/diameter-slf/slf/scripts/testkit"
)

// Binary is the path of slf, once Main has begun.
var Binary string

// Main builds slf, unless TEST_SLF_BINARY names one, and runs the tests.
func Main(m *testing.M) int {
	dir := testkit.Must(os.MkdirTemp("", "slf-test"))
	defer func() { _ = os.RemoveAll(dir) }()
	stateHome = filepath.Join(dir, "state")
	Binary = os.Getenv("TEST_SLF_BINARY")
	if Binary != "" {
		return m.Run()
	}
	Binary = filepath.Join(dir, "slf")
	build := exec.Command("go", "build", "-o", Binary, "github.com/diameter-slf/slf/cmd/slf")
	if out, err := build.CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building slf: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// Release returns the path of the last release's slf, which the Makefile builds.
func Release(t testing.TB) string {
	t.Helper()
	path := os.Getenv("TEST_SLF_RELEASE")
	if path == "" {
		t.Fatal("TEST_SLF_RELEASE is not set: use 'make compat' or 'make bench'")
	}
	return path
}

// Command is a run of slf that has not started.
type Command struct {
	// Prefix comes before the program.
	Prefix, Args, Env []string
	Stdin             string
	// Binary, if set, is another build of slf.
	Binary string
}

// Result is a finished run.
type Result struct {
	t              testing.TB
	Stdout, Stderr string
	Err            error
}

// coverDir is where a binary that was built to count its coverage writes that, as it exits.
var coverDir = os.Getenv("TEST_SLF_COVERDIR")

// stateHome keeps what an undo needs out of the user's home.
var stateHome string

func environment(extra ...string) []string {
	extra = append([]string{"XDG_STATE_HOME=" + stateHome}, extra...)
	if coverDir != "" {
		extra = append(slices.Clip(extra), "GOCOVERDIR="+coverDir)
	}
	return append(slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "SLF_") }), extra...)
}

// Run runs the command to its end.
func (c Command) Run(t testing.TB) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	args := slices.Concat(c.Prefix, []string{cmp.Or(c.Binary, Binary)}, c.Args)
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = environment(c.Env...), strings.NewReader(c.Stdin), &stdout, &stderr
	err := cmd.Run()
	if err != nil {
		err = fmt.Errorf("slf %s: %w\n%s", strings.Join(c.Args, " "), err, &stderr)
	}
	return Result{t, stdout.String(), stderr.String(), err}
}

// Run runs slf with these arguments.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Command{Args: args}.Run(t)
}

// OK expects success, and these parts in the standard output, which it returns.
func (r Result) OK(parts ...string) string {
	r.t.Helper()
	testkit.Check(r.t, r.Err)
	testkit.Contains(r.t, r.Stdout, parts...)
	return r.Stdout
}

// Fails expects failure, and these parts in the standard error.
func (r Result) Fails(parts ...string) {
	r.t.Helper()
	if r.Err == nil {
		r.t.Fatalf("the command succeeded:\n%s", r.Stdout)
	}
	testkit.Contains(r.t, r.Stderr, parts...)
}

// JSON expects success, and decodes the standard output.
func JSON[T any](r Result) (value T) {
	r.t.Helper()
	testkit.Check(r.t, json.Unmarshal([]byte(r.OK()), &value))
	return value
}

// Process is a program that runs until the test ends it, or ends.
type Process struct {
	t   testing.TB
	cmd *exec.Cmd
	// Log has its standard output and error.
	Log    *testkit.Output
	exited chan struct{}
	err    error
}

// Audit lines would crowd all else out of a failed test's report.
var auditLine = regexp.MustCompile(`(?m)^.* msg=audit .*\n`)

// Start starts a program in a process group of its own.
func Start(t testing.TB, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(args[0], args[1:]...), Log: &testkit.Output{}, exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = environment(), p.Log, p.Log
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	testkit.Check(t, p.cmd.Start())
	go func() {
		defer close(p.exited)
		p.err = p.cmd.Wait()
	}()
	t.Cleanup(func() {
		if coverDir != "" {
			p.askToStop()
		}
		p.Kill()
		log := p.Log.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "\npanic: ") {
			t.Errorf("%s crashed or raced", args[0])
		}
		if t.Failed() {
			log = auditLine.ReplaceAllString(log, "")
			t.Logf("%s:\n%s", strings.Join(args, " "), log[max(0, len(log)-3000):])
		}
	})
	return p
}

func (p *Process) askToStop() {
	const patience = 5 * time.Second
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // it may have ended
	select {
	case <-p.exited:
	case <-time.After(patience):
	}
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal to the process.
func (p *Process) Signal(signal syscall.Signal) {
	p.t.Helper()
	testkit.Check(p.t, p.cmd.Process.Signal(signal))
}

// Kill is kill -9, for the process's children too.
func (p *Process) Kill() {
	select {
	case <-p.exited:
	default:
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // it may just have ended
		<-p.exited
	}
}

// Wait returns how the process ended.
func (p *Process) Wait() error {
	p.t.Helper()
	testkit.Receive(p.t, "the process to end", p.exited)
	return p.err
}

// Stop sends SIGTERM, and expects a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	testkit.Check(p.t, p.Wait())
}

// ExitsWith expects the process to fail, and to say these things.
func (p *Process) ExitsWith(parts ...string) {
	p.t.Helper()
	testkit.Fails(p.t, p.Wait(), "exit status 1")
	testkit.Contains(p.t, p.Log.String(), parts...)
}

// Tool runs another program to its end, and returns its output.
func Tool(t testing.TB, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(context.WithoutCancel(t.Context()), args[0], args[1:]...).CombinedOutput()
	if err != nil {
		t.Fatal(errors.Join(fmt.Errorf("%s: %s", strings.Join(args, " "), out), err))
	}
	return string(out)
}

// WriteFile writes a file into a directory of the test's, and returns its path.
func WriteFile(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
