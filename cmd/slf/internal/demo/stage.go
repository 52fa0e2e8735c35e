// Package demo is a tour of slf: real nodes in processes of their own, on
// loopback, driven by the commands that a user would type.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// stage holds the tour's processes and files. After a step has failed, the
// others do nothing, and err says why.
type stage struct {
	ctx    context.Context
	out    io.Writer
	binary string
	dir    string
	nodes  []*node
	taken  map[int]bool
	err    error
}

type node struct {
	name, diameter, api, raft string
	args                      []string
	process                   *exec.Cmd
}

func (n *node) uri() string { return "aaa://" + n.diameter }

func newStage(ctx context.Context, out io.Writer) (*stage, error) {
	binary, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "slf-demo")
	return &stage{ctx: ctx, out: out, binary: binary, dir: dir, taken: map[int]bool{}}, err
}

func (s *stage) close() error {
	for _, n := range s.nodes {
		n.kill()
	}
	return os.RemoveAll(s.dir)
}

func (n *node) kill() {
	if n.process != nil {
		_, _ = n.process.Process.Kill(), n.process.Wait() // all of its data is thrown away
		n.process = nil
	}
}

func (s *stage) sayf(format string, args ...any) {
	if s.err == nil {
		_, s.err = fmt.Fprintf(s.out, format+"\n", args...)
	}
}

// freeAddress returns the first free loopback port from the given one.
func (s *stage) freeAddress(port int) string {
	const tries = 1000
	for last := port + tries; port < last; port++ {
		address := fmt.Sprintf("127.0.0.1:%d", port)
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil && !s.taken[port] {
			s.taken[port] = true
			return address
		}
	}
	s.err = errors.Join(s.err, errors.New("no loopback port is free"))
	return ""
}

// plan chooses a node's ports: its mode's defaults, if they are free.
func (s *stage) plan(mode, name string, portOffset int) *node {
	n := &node{name: name, diameter: s.freeAddress(3868 + portOffset), api: s.freeAddress(8868 + portOffset), raft: s.freeAddress(7868 + portOffset)}
	n.args = []string{mode, "--origin-host", name, "--data-dir", filepath.Join(s.dir, name), "--listen", "tcp://" + n.diameter, "--api", n.api, "--raft", n.raft}
	s.nodes = append(s.nodes, n)
	return n
}

// command ignores the user's SLF_* variables, which are meant for real nodes.
func (s *stage) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.ctx, s.binary, args...)
	cmd.Dir, cmd.Env = s.dir, slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "SLF_") })
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

func (s *stage) start(n *node, extra ...string) {
	if s.err != nil {
		return
	}
	log, err := os.OpenFile(filepath.Join(s.dir, n.name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if s.err = err; err != nil {
		return
	}
	n.args = append(n.args, extra...)
	process := s.command(n.args...)
	process.Stderr = log
	if s.err = errors.Join(process.Start(), log.Close()); process.Process != nil {
		n.process = process
	}
}

// lastWords returns the last line of each node's log.
func (s *stage) lastWords() (text string) {
	for _, n := range s.nodes {
		log, _ := os.ReadFile(filepath.Join(s.dir, n.name+".log")) // one that never started has none
		lines := strings.Split(strings.TrimSpace(string(log)), "\n")
		text += n.name + ": " + lines[len(lines)-1] + "\n"
	}
	return text
}

func (s *stage) write(name, text string) {
	if s.err == nil {
		s.err = os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600)
	}
}

// run shows a command and its output.
func (s *stage) run(args ...string) { s.feed("", args...) }

func (s *stage) feed(stdin string, args ...string) {
	if s.sayf("\n$ slf %s", strings.Join(args, " ")); s.err != nil {
		return
	}
	cmd := s.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), s.out, s.out
	if err := cmd.Run(); err != nil {
		s.err = fmt.Errorf("slf %s: %w", args[0], err)
	}
}
