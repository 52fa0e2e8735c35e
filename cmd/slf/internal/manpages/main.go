// Command manpages writes a man page for each command of slf into a directory. It is a program
// of its own, so that slf need not link a Markdown parser.
package main

import (
	"log"
	"os"
	"regexp"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/diameter-slf/slf/cmd/slf/internal/cli"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: manpages DIRECTORY")
	}
	root := cli.Root()
	root.DisableAutoGenTag = true
	escapeAll(root)
	if err := doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "slf", Manual: "slf manual"}, os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

var markup = regexp.MustCompile(`[*_<>\[\]\\]`)

// escapeAll keeps help such as *.example.com from being read as Markdown.
func escapeAll(cmd *cobra.Command) {
	escape := func(text string) string { return markup.ReplaceAllString(text, `\$0`) }
	cmd.Long = escape(cmd.Long)
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		_, usage := pflag.UnquoteUsage(flag)
		flag.Usage = escape(usage)
	})
	for _, child := range cmd.Commands() {
		escapeAll(child)
	}
}
