// Package peers starts other Diameter stacks, for the interop tests and the
// benchmarks. Like testkit, it may change in any release.
package peers

import (
	"embed"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/diameter-slf/slf/peering/certs"
	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

//go:embed freediameter.conf sip.dia *.escript kamailio ims
var files embed.FS

// Port returns the port of host:port.
func Port(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

func write(t testing.TB, dir, name, text string) string {
	path := filepath.Join(dir, name)
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// render returns one of the files here, with each @NAME@ replaced.
func render(name string, pairs ...string) string {
	return strings.NewReplacer(pairs...).Replace(string(testkit.Must(files.ReadFile(name))))
}

// FreeDiameter is relay.example.com. It binds every address, so it must run
// under scripts/isolated.
type FreeDiameter struct {
	*harness.Process
	// Dir holds the certificate authority.
	Dir, Address, TLSAddress string
	// Prefix comes before the program, and Extra after the configuration.
	Prefix, Extra []string
}

// NewFreeDiameter returns a relay that has not started.
func NewFreeDiameter(t testing.TB) *FreeDiameter {
	f := &FreeDiameter{Dir: t.TempDir(), Address: testkit.FreeAddress(), TLSAddress: testkit.FreeAddress()}
	testkit.Must(certs.Issue(f.Dir, "relay.example.com", nil, time.Hour))
	return f
}

// Dial has the relay connect to a peer.
func (f *FreeDiameter) Dial(host, address string, useTLS bool) {
	option := "No_TLS;"
	if useTLS {
		option = ""
	}
	f.Extra = append(f.Extra, fmt.Sprintf(`ConnectPeer = %q { ConnectTo = "127.0.0.1"; Port = %s; %s };`, host, Port(address), option))
}

// Start waits until the relay listens.
func (f *FreeDiameter) Start(t testing.TB) {
	write(t, f.Dir, "acl.conf", "ALLOW_IPSEC *.example.com\n")
	write(t, f.Dir, "routes.conf", `* : "sl.example.com" += 5;`+"\n")
	config := render("freediameter.conf", "@DIR@", f.Dir, "@PORT@", Port(f.Address), "@TLS_PORT@", Port(f.TLSAddress)) + strings.Join(f.Extra, "\n") + "\n"
	f.Process = harness.Start(t, slices.Concat(f.Prefix, []string{"freeDiameterd", "-c", write(t, f.Dir, "freediameter.conf", config)})...)
	f.Log.Await(t, "daemon initialized")
}

// AwaitOpen waits until the relay's own state machine has the peer open.
func (f *FreeDiameter) AwaitOpen(t testing.TB, host string) {
	f.Log.Await(t, "-> 'STATE_OPEN'\t'"+host+"'")
}

// Erlang returns the command that runs one of the scripts here.
func Erlang(t testing.TB, script string, args ...string) []string {
	dir := t.TempDir()
	return append([]string{"escript", write(t, dir, script, render(script)), write(t, dir, "sip.dia", render("sip.dia"))}, args...)
}

// Kamailio starts an I-CSCF whose Cx peer is "localhost" at the address, and
// returns the command with which sipp registers alice through it.
func Kamailio(t testing.TB, diameter string) (register []string) {
	return KamailioFor(t, diameter, "alice", testkit.Realm)
}

// KamailioFor is Kamailio for another phone.
func KamailioFor(t testing.TB, diameter, user, domain string) (register []string) {
	dir, sip := t.TempDir(), testkit.FreeAddress()
	for _, entry := range testkit.Must(files.ReadDir("kamailio")) {
		write(t, dir, entry.Name(), render("kamailio/"+entry.Name(), "@DIR@", dir, "@SIP@", sip, "@USER@", user, "@DOMAIN@", domain,
			"@PEER_PORT@", Port(diameter), "@PORT@", Port(testkit.FreeAddress())))
	}
	harness.Start(t, "kamailio", "-DD", "-E", "-Y", dir, "-f", filepath.Join(dir, "icscf.cfg"))
	return []string{"sipp", sip, "-sf", filepath.Join(dir, "register.xml"), "-i", "127.0.0.1", "-m", "1", "-nostdin", "-timeout", "5s", "-timeout_error"}
}
