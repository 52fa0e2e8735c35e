package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// output sends a command's results to stdout, and all else to stderr.
type output struct {
	cmd   *cobra.Command
	json  bool
	table *tabwriter.Writer
}

func newOutput(cmd *cobra.Command) *output {
	out := &output{cmd: cmd}
	cmd.Flags().BoolVar(&out.json, "json", false, "print JSON")
	return out
}

// show prints a result as JSON, or has asText print it.
func show[T any](out *output, result T, asText func(T)) error {
	if out.json {
		encoder := json.NewEncoder(out.cmd.OutOrStdout())
		encoder.SetEscapeHTML(false)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	out.table = tabwriter.NewWriter(out.cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	asText(result)
	return out.table.Flush()
}

// row prints cells in columns. A failure to write shows when show flushes.
func (o *output) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = printable(cell)
	}
	_, _ = io.WriteString(o.table, strings.Join(cells, "\t")+"\n")
}

func (o *output) linef(format string, args ...any) { o.row(fmt.Sprintf(format, args...)) }

// field prints a name and its value, if there is one.
func (o *output) field(name string, values ...string) {
	for _, value := range values {
		if value != "" {
			o.row(name, value)
			name = ""
		}
	}
}

func (o *output) notef(format string, args ...any) {
	o.cmd.PrintErrln(printable(fmt.Sprintf(format, args...)))
}

// printable keeps control characters in others' text away from the terminal.
func printable(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return text
	}
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}

func number[T ~int | ~int64 | ~uint32 | ~uint64](n T) string { return fmt.Sprint(uint64(n)) }

func orDash(text string) string {
	if text == "" {
		return "-"
	}
	return text
}

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// progress returns a function that reports on stderr, and one that ends the report.
// A terminal gets one line that changes; a log gets a line now and then.
func (o *output) progress() (report func(stage string, done, total int), end func()) {
	interval, lineEnd := 2*time.Second, "\n"
	if isTerminal(os.Stderr) {
		interval, lineEnd = 200*time.Millisecond, "\x1b[K\r"
	}
	last, shown := time.Now().Add(-interval/2), false
	report = func(stage string, done, total int) {
		if time.Since(last) < interval {
			return
		}
		if last, shown = time.Now(), true; total > 0 {
			o.cmd.PrintErrf("%s: %d of %d (%d%%)%s", stage, done, total, 100*done/total, lineEnd)
		} else {
			o.cmd.PrintErrf("%s: %d%s", stage, done, lineEnd)
		}
	}
	return report, func() {
		if shown && lineEnd != "\n" {
			o.cmd.PrintErr(lineEnd)
		}
	}
}
