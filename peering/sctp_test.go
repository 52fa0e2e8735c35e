//go:build sctp && linux

package peering

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ishidawataru/sctp"
	"golang.org/x/sys/unix"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestSCTPAdvertisesEveryAddress(t *testing.T) {
	server := newNode(t, "server", Config{})
	uri := Must(server.Listen("sctp://127.0.0.1/127.0.0.2:0"))
	hop := Must(deliver(t.Context(), newNode(t, "client", Config{}), uri))
	Equal(t, "result", hop.Answer.Result(), wire.Success)
	Contains(t, fmt.Sprint(hop.Conn.Peer().Addresses), "127.0.0.1", "127.0.0.2")
	Equal(t, "transport", server.Peers()[0].Transport, "sctp")
}

func TestSCTPStreamsAndPPID(t *testing.T) {
	uri := Must(newNode(t, "server", Config{}).Listen("sctp://127.0.0.1:0"))
	conn := Must(sctp.DialSCTP("sctp", nil, &sctp.SCTPAddr{IPAddrs: []net.IPAddr{{IP: net.IPv4(127, 0, 0, 1)}}, Port: int(uri.Port)}))
	Check(t, conn.SubscribeEvents(sctp.SCTP_EVENT_DATA_IO))
	p, buffer := NewRawPeer(t, conn, rawHost), make([]byte, 4096)
	ask := func(request wire.Message, stream uint16) uint16 {
		Must(conn.SCTPWrite(request, &sctp.SndRcvInfo{Stream: stream}))
		n, info, err := conn.SCTPRead(buffer)
		Check(t, err)
		Equal(t, "SCTP message size", n, wire.Message(buffer).Length())
		Equal(t, "result", wire.Message(buffer[:n]).Result(), wire.Success)
		Equal(t, "PPID", info.PPID, 46)
		return info.Stream
	}
	Equal(t, "the CEA's stream", ask(p.CER(ApplicationAVP(wire.AppSIP)), 0), 0)
	used := map[uint16]bool{}
	for i := range uint16(40) {
		p.Host = fmt.Sprint("session", i)
		used[ask(p.LIR("a"), i%8)] = true
	}
	if len(used) < 4 {
		t.Errorf("answers came on the streams %v", used)
	}
}

func TestSCTPCarriesLargeAndConcurrentMessages(t *testing.T) {
	uri := Must(newNode(t, "server", Config{}).Listen("sctp://127.0.0.1:0"))
	client := newNode(t, "client", Config{})
	conn := Must(client.Connect(t.Context(), uri))
	var senders sync.WaitGroup
	for i := range 40 {
		senders.Go(func() {
			aor := strings.Repeat(string(rune('A'+i)), 1+i*6500)
			if answer, err := conn.Exchange(t.Context(), lir(client, aor)); err != nil || answer.Find(wire.SIPAOR).Text() != aor {
				t.Errorf("message %d came back changed, or not at all: %v", i, err)
			}
		})
	}
	senders.Wait()
}

func TestSCTPTimeouts(t *testing.T) {
	uri := Must(newNode(t, "server", Config{Limits: Limits{Handshake: 200 * time.Millisecond}}).Listen("sctp://127.0.0.1:0"))
	silent := Must(sctp.DialSCTP("sctp", nil, &sctp.SCTPAddr{IPAddrs: []net.IPAddr{{IP: net.IPv4(127, 0, 0, 1)}}, Port: int(uri.Port)}))
	if n, err := silent.Read(make([]byte, 1)); err == nil {
		t.Errorf("read %d bytes, want the close", n)
	}
	Check(t, silent.Close())
	_, err := deliver(t.Context(), newNode(t, "client", Config{}), URI{"nobody", 9, SCTP})
	Fails(t, err, "refused")
}

func TestSCTPStopsCleanlyAndRebinds(t *testing.T) {
	descriptors := len(Must(os.ReadDir("/proc/self/fd")))
	for range 3 {
		server, client := newNode(t, "server", Config{}), newNode(t, "client", Config{})
		uri := Must(server.Listen("sctp://127.0.0.1:3868"))
		_, err := client.Listen("sctp://127.0.0.1:3868")
		Fails(t, err, "in use")
		conn := Must(client.Connect(t.Context(), uri))
		server.Shutdown(t.Context())
		Receive(t, "the close", conn.Done())
		Fails(t, conn.Err(), "REBOOTING")
		client.Shutdown(t.Context())
	}
	Equal(t, "open descriptors", len(Must(os.ReadDir("/proc/self/fd"))), descriptors)
}

func ip(t *testing.T, commands ...string) {
	t.Helper()
	for _, command := range commands {
		if out, err := exec.Command("ip", strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %v: %s", command, err, out)
		}
	}
}

// newNamespace returns a way to run functions in a network namespace of their
// own, and the id of the thread that holds it.
func newNamespace(t *testing.T) (run func(func()), thread int) {
	jobs, started := make(chan func()), make(chan error)
	t.Cleanup(func() { close(jobs) })
	go func() {
		runtime.LockOSThread() // the thread ends with the goroutine
		thread = unix.Gettid()
		started <- unix.Unshare(unix.CLONE_NEWNET)
		for job := range jobs {
			job()
		}
	}()
	Check(t, <-started)
	return func(job func()) {
		done := make(chan struct{})
		jobs <- func() { defer close(done); job() }
		<-done
	}, thread
}

// The server sits in a namespace behind two links. scripts/sctp-vm runs this in
// a machine of its own, which has no other network.
func TestSCTPSurvivesTheLossOfAnAddress(t *testing.T) {
	inServerNamespace, thread := newNamespace(t)
	for link := 1; link <= 2; link++ {
		ip(t, fmt.Sprintf("link add veth%d type veth", link))
		far := strings.TrimSpace(string(Must(exec.Command("sh", "-c", fmt.Sprintf("ip -o link show veth%d | sed 's/.*@//; s/:.*//'", link)).Output())))
		ip(t, fmt.Sprintf("link set %s name far%d", far, link), fmt.Sprintf("link set far%d netns %d", link, thread),
			fmt.Sprintf("addr add 192.0.2.%d/30 dev veth%d", 4*link+1, link), fmt.Sprintf("link set veth%d up", link))
		inServerNamespace(func() {
			ip(t, fmt.Sprintf("addr add 192.0.2.%d/30 dev far%d", 4*link+2, link), fmt.Sprintf("link set far%d up", link))
		})
	}
	server := newNode(t, "server", Config{AllowAny: true})
	inServerNamespace(func() { Must(server.Listen("sctp://192.0.2.6/192.0.2.10:3868")) })
	client := newNode(t, "client", Config{Hosts: map[string][]string{"server": {"192.0.2.6", "192.0.2.10"}}})
	conn := Must(client.Connect(t.Context(), URI{"server", 3868, SCTP}))
	Contains(t, fmt.Sprint(server.Peer("client").Peer().Addresses), "192.0.2.5", "192.0.2.9")
	// A path carries data only after a heartbeat has confirmed it.
	Must(conn.Exchange(t.Context(), lir(client, "before")))

	inServerNamespace(func() { ip(t, "link set far1 down") })
	for range 20 {
		Must(conn.Exchange(t.Context(), lir(client, "after")))
	}
	Check(t, errors.Join(conn.Err(), Want(conn.remote.Addr().String(), "192.0.2.6")))
	latecomer := newNode(t, "latecomer", Config{Hosts: map[string][]string{"gone": {"192.0.2.6"}}, Limits: Limits{Handshake: 2 * time.Second}})
	_, err := latecomer.Connect(t.Context(), URI{"gone", 3868, SCTP})
	Fails(t, err, "deadline exceeded")
}
