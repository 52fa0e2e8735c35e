package main

import (
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

func TestMain(m *testing.M) {
	// The command line overrides these.
	for name, value := range map[string]string{"seed": "1", "checks": "12", "steps": "30", "nofailfile": "true", "shrinktime": "1s"} {
		if err := flag.Set("rapid."+name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(harness.Main(m))
}

const (
	hss1  = "aaa://hss1.example.com:3868;transport=tcp"
	hss2  = "aaa://hss2.example.com:3868;transport=tcp"
	alice = "sip:alice@example.com"
)

// outcome gives a redirect's hosts and usage, or any other answer's result.
func outcome(answer wire.Message) string {
	if answer.Result() != wire.RedirectIndication {
		return answer.Result().String()
	}
	var parts []string
	for host := range answer.AVPs().Each(wire.RedirectHost) {
		parts = append(parts, host.Text())
	}
	usage, _ := answer.Find(wire.RedirectHostUsage).Uint32()
	return strings.Join(append(parts, wire.Usage(usage).String()), " ")
}
