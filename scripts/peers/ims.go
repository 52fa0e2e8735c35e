package peers

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
)

// IMS is Kamailio as icscf.example.com and scscf.example.com. Its fields are their SIP addresses.
type IMS struct{ ICSCF, SCSCF string }

func startKamailio(t testing.TB, dir, config string) {
	harness.Start(t, "kamailio", "-DD", "-E", "-Y", t.TempDir(), "-f", write(t, dir, "kamailio.cfg", config))
}

// StartIMS takes the address of the Cx peer "localhost".
func StartIMS(t testing.TB, diameter string) IMS {
	core := IMS{testkit.FreeAddress(), testkit.FreeAddress()}
	for _, role := range []string{"icscf", "scscf"} {
		dir := t.TempDir()
		write(t, dir, role+".xml", render("kamailio/cdp.xml", "icscf", role, "@PEER_PORT@", Port(diameter), "@PORT@", Port(testkit.FreeAddress())))
		if role == "scscf" { // its registrar needs the presence module, and that its tables
			testkit.Check(t, os.CopyFS(dir, os.DirFS("/usr/share/kamailio/dbtext/kamailio")))
		} else {
			for _, table := range []string{"version", "nds_trusted_domains", "s_cscf", "s_cscf_capabilities"} {
				write(t, dir, table, render("kamailio/"+table, "unused.example.com", `127.0.0.1\:`+Port(core.SCSCF)))
			}
		}
		startKamailio(t, dir, render("ims/"+role+".cfg", "@DIR@", dir, "@ICSCF_PORT@", Port(core.ICSCF), "@SCSCF_PORT@", Port(core.SCSCF)))
	}
	return core
}

// StartRADIUSRegistrar starts a Kamailio with auth_radius, and returns its SIP address.
func StartRADIUSRegistrar(t testing.TB, radius, secret string) string {
	dir, sip := t.TempDir(), testkit.FreeAddress()
	dictionary := "$INCLUDE /etc/radcli/dictionary\n$INCLUDE /etc/radcli/dictionary.sip\n$INCLUDE /etc/kamailio/dictionary.kamailio\n" +
		"VALUE Service-Type Sip-Session 15\n"
	write(t, dir, "radiusclient.conf", fmt.Sprintf("authserver %s\nservers %s\ndictionary %s\nradius_timeout 5\nradius_retries 1\n",
		radius, write(t, dir, "servers", "127.0.0.1 "+secret+"\n"), write(t, dir, "dictionary", dictionary)))
	startKamailio(t, dir, render("ims/radius.cfg", "@DIR@", dir, "@PORT@", Port(sip)))
	return sip
}

// Phone is sipp, always on the same port.
type Phone struct {
	t                  testing.TB
	User, Domain, port string
	// Credentials are the parameters of sipp's keyword "authentication".
	Credentials string
}

// NewPhone takes its address, as user@domain.
func NewPhone(t testing.TB, address, credentials string) Phone {
	user, domain, _ := strings.Cut(address, "@")
	return Phone{t, user, domain, Port(testkit.FreeAddress()), credentials}
}

func (p Phone) run(scenario, server string, pairs ...string) error {
	dir := p.t.TempDir()
	text := render("ims/"+scenario, append(pairs, "@USER@", p.User, "@DOMAIN@", p.Domain)...)
	sipp := exec.Command("sipp", server, "-sf", write(p.t, dir, scenario, text), "-i", "127.0.0.1", "-p", p.port, "-m", "1",
		"-nostdin", "-timeout", "10s", "-timeout_error", "-trace_msg", "-message_file", filepath.Join(dir, "messages"))
	var out bytes.Buffer
	sipp.Stderr = &out
	err := sipp.Run()
	if err != nil {
		messages, _ := os.ReadFile(filepath.Join(dir, "messages")) // there may have been none
		return fmt.Errorf("sipp: %w\n%s\n%s", err, &out, messages)
	}
	return nil
}

// Register answers a challenge, and expects that status.
func (p Phone) Register(server, status string) error {
	return p.RegisterWith(server, "[authentication "+p.Credentials+"]", status)
}

// RegisterWith is Register with a header of the caller's, in which [$nonce] is that parameter of the challenge.
func (p Phone) RegisterWith(server, authorization, status string) error {
	return p.run("register.xml", server, "@AUTHORIZATION@", authorization, "@STATUS@", status)
}

// Call expects that status.
func (p Phone) Call(server, callee, status string) error {
	return p.run("call.xml", server, "@CALLEE@", callee, "@STATUS@", status)
}

// Answer waits for one call.
func (p Phone) Answer() error { return p.run("answer.xml", "127.0.0.1") }
