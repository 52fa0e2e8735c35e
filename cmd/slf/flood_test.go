package main

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/diameter-slf/slf/locator"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// The writes that are admitted wait for a frozen replica, and hold the room.
func TestFloodGetsRetryAfter(t *testing.T) {
	t.Parallel()
	const writers = 16
	nodes := locators(t, 2, "--lease", "30s")
	leader := nodes[0].Start().Ready()
	replica := nodes[1].Start("--join", leader.API, "--read-replica").Ready()
	leader.CLI("map", "set", alice, hss1).OK()
	replica.Signal(syscall.SIGSTOP)

	batch := strings.Repeat("sip:"+strings.Repeat("x", 50)+"@example.com\t"+hss2+"\n", locator.MaxBatch)
	replies := make(chan string, writers)
	for range writers {
		go func() {
			response, err := http.Post("http://"+leader.API+"/v1/mappings", "text/tab-separated-values", strings.NewReader(batch))
			if err == nil {
				replies <- response.Status + ", retry after " + response.Header.Get("Retry-After")
				_ = response.Body.Close()
			}
		}()
	}
	Equal(t, "the first reply", Receive(t, "a reply", replies), "503 Service Unavailable, retry after 1")
	everyNodeAnswers(t, nodes[:1], alice, hss1+" ALL_USER")
	Equal(t, "refusals are counted", strings.Contains(leader.Metrics(), "slf_writes_refused_total 0"), false)
	replica.Signal(syscall.SIGCONT)
	Eventually(t, "an admitted write", func() error { return Want(Receive(t, "a reply", replies), "200 OK, retry after ") })
}
