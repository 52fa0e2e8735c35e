//go:build bench

// Package bench measures slf beside other agents, all in one run. Run it with
// 'make bench'. What is measured has processor 0, and its load has processor 1.
package bench

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

var measured, loading = []string{"taskset", "-c", "0"}, []string{"taskset", "-c", "1"}

func TestMain(m *testing.M) {
	switch os.Args[1] {
	case "floor":
		serveFloor(os.Args[2], wire.Result(Must(strconv.Atoi(os.Args[3]))))
	case "go-diameter":
		serveGoDiameter(os.Args[2], os.Args[3])
	}
	if os.Getenv("TEST_SLF_ISOLATED") == "" {
		fmt.Println("freeDiameter binds every address, so this runs only under scripts/isolated: use 'make bench'")
		os.Exit(1)
	}
	os.Exit(harness.Main(m))
}

func figure(name, format string, args ...any) {
	fmt.Printf("%-44s %s\n", name, fmt.Sprintf(format, args...))
}

// target is a process that answers LIRs.
type target struct {
	name, address string
	*harness.Process
	// aors are the flags of 'slf bench' that choose them, and want is their result.
	aors []string
	want wire.Result
}

func nodeTarget(name string, node *harness.Node, aors ...string) target {
	return target{name, node.Diameter, node.Process, aors, wire.RedirectIndication}
}

func pinnedLocator(b *testing.B, args ...string) *harness.Node {
	node := harness.NewNode(b, "locator", "locator.example.com", append(args, "--lease", "5s")...)
	node.Prefix = measured
	return node.Start().Ready()
}

type sample struct {
	Requests  int64
	Results   map[wire.Result]int64
	PerSecond float64                `json:"answers_per_second"`
	Latency   struct{ P50, P99 int } `json:"latency_us"`
	cpu       time.Duration          // for each answer
}

var pipelined, oneAtATime = []string{"--connections", "4", "--window", "64"}, []string{"--window", "1"}

func (t target) cpuTime() time.Duration {
	const tick, userField = 10 * time.Millisecond, 11
	_, stat, _ := strings.Cut(string(Must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", t.PID())))), ") ")
	fields := strings.Fields(stat)
	return tick * time.Duration(Must(strconv.Atoi(fields[userField]))+Must(strconv.Atoi(fields[userField+1])))
}

func (t target) load(b *testing.B, shape ...string) sample {
	before := t.cpuTime()
	s := harness.JSON[sample](harness.Command{Prefix: loading, Args: slices.Concat([]string{"bench", "--json", "--duration", "2s", "--peer", "aaa://" + t.address}, t.aors, shape)}.Run(b))
	s.cpu = (t.cpuTime() - before) / time.Duration(s.Requests)
	Equal(b, fmt.Sprintf("%s's answers with %s, among %v", t.name, t.want, s.Results), s.Results[t.want], s.Requests)
	return s
}

// compare loads the targets in turn, three times over, and returns the median run of each.
func compare(b *testing.B, title string, shape []string, targets ...target) (medians []sample) {
	const rounds = 3
	runs := make([][]sample, len(targets))
	for range rounds {
		for i, t := range targets {
			runs[i] = append(runs[i], t.load(b, shape...))
		}
	}
	for i, t := range targets {
		slices.SortFunc(runs[i], func(a, b sample) int { return int(a.cpu - b.cpu) })
		s := runs[i][rounds/2]
		medians = append(medians, s)
		figure(title+", "+t.name, "%7d ns CPU/answer (%d to %d), %6.2f x %s, %8.0f answers/s, p50 %d us",
			s.cpu, runs[i][0].cpu, runs[i][rounds-1].cpu, float64(s.cpu)/float64(medians[0].cpu), targets[0].name, s.PerSecond, s.Latency.P50)
	}
	return medians
}

// resident waits until a process has given back what it will, and returns its bytes.
func resident(p *harness.Process) (bytes int) {
	const calmSeconds = 5
	for calm := 0; calm < calmSeconds; calm++ {
		time.Sleep(time.Second)
		before := bytes
		bytes = memoryOf(p, "VmRSS")
		if max(bytes-before, before-bytes) > bytes/200 {
			calm = 0
		}
	}
	return bytes
}

// memoryOf reads one of the kernel's figures, in bytes.
func memoryOf(p *harness.Process, field string) int {
	status := Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID())))
	return Must(strconv.Atoi(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]))) << 10
}

func writeRows(w io.Writer, header string, count int, row func(w io.Writer, i int)) error {
	buffered := bufio.NewWriterSize(w, 1<<20)
	_, _ = buffered.WriteString(header) // Flush reports it
	for i := range count {
		row(buffered, i)
	}
	return buffered.Flush()
}

func rowsFile(b *testing.B, header string, count int, row func(w io.Writer, i int)) string {
	file := Must(os.CreateTemp(b.TempDir(), "*.csv"))
	Check(b, writeRows(file, header, count, row))
	Check(b, file.Close())
	return file.Name()
}

func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start).Round(10 * time.Microsecond)
}

// background starts a command that runs only where a processor is idle.
func background(b *testing.B, args ...string) (running func() bool) {
	cmd, done := exec.CommandContext(b.Context(), "chrt", append([]string{"--idle", "0", harness.Binary}, args...)...), make(chan error, 1)
	go func() { done <- cmd.Run() }()
	return func() bool {
		select {
		case err := <-done:
			Check(b, err)
			return false
		default:
			return true
		}
	}
}
