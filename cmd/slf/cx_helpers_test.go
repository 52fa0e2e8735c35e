package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/message"
)

const sipDigest, aka = "SIP Digest", "Digest-AKAv1-MD5"

// securedLoopback lets every test peer have H(A1) and vectors.
var securedLoopback = []string{"--secured-peer", "127.0.0.0/8"}

// cscf is the Diameter side of an I-CSCF and S-CSCF.
type cscf struct {
	*RawPeer
	t *testing.T
}

func newCSCF(t *testing.T, name string, node *harness.Node) cscf {
	return cscf{OpenRaw(t, node.Diameter, name+"."+Realm), t}
}

// cxOutcome is the result, with "x" for an experimental one, and any Server-Name.
func cxOutcome(answer wire.Message) string {
	result := fmt.Sprint(uint32(answer.Result()))
	if code, isExperimental := answer.Find(wire.ExperimentalResult).Members().Find(wire.ExperimentalResultCode).Uint32(); isExperimental {
		result = strings.TrimPrefix(fmt.Sprint(result, "x", code), "0")
	}
	return strings.TrimSpace(result + " " + answer.Find(wire.CxServerName).Text())
}

func (c cscf) expect(want string, command wire.Command, avps ...wire.AVP) wire.Message {
	c.t.Helper()
	answer := c.Ask(c.Cx(command, avps...))
	Equal(c.t, fmt.Sprintf("command %d (%s)", command, answer.Find(wire.ErrorMessage).Text()), cxOutcome(answer), want)
	return answer
}

func (c cscf) identities(private, public string) []wire.AVP {
	return []wire.AVP{wire.Text(wire.UserName, private), wire.Text(wire.PublicIdentity, public), wire.Text(wire.CxServerName, "sip:"+c.Host)}
}

func (c cscf) uar(private, public, want string) {
	c.t.Helper()
	c.expect(want, wire.CxUserAuthorization, c.identities(private, public)[:2]...)
}

func (c cscf) lir(public, want string) {
	c.t.Helper()
	c.expect(want, wire.CxLocationInfo, wire.Text(wire.PublicIdentity, public))
}

func (c cscf) sar(kind message.AssignmentType, private, public, want string) wire.Message {
	c.t.Helper()
	return c.expect(want, wire.CxServerAssignment, append(c.identities(private, public), wire.Uint32(wire.CxServerAssignmentType, kind))...)
}

func (c cscf) marAVPs(scheme, private, public string, resync ...byte) []wire.AVP {
	return append(c.identities(private, public), wire.Uint32(wire.CxNumberAuthItems, uint32(1)),
		wire.Group(wire.CxAuthDataItem, wire.Text(wire.CxAuthenticationScheme, scheme), wire.OptionalText(wire.CxAuthorization, resync)))
}

// mar returns the members of the first item.
func (c cscf) mar(scheme, private, public, want string) wire.AVPs {
	c.t.Helper()
	return c.expect(want, wire.CxMultimediaAuth, c.marAVPs(scheme, private, public)...).Find(wire.CxAuthDataItem).Members()
}

func (c cscf) receive(command wire.Command) wire.Message {
	c.t.Helper()
	request := c.Expect(command)
	Equal(c.t, "its application", request.Application(), wire.AppCx)
	c.Reply(request, wire.Success)
	return request
}

func criterion(priority int, server string) string {
	const format = "<InitialFilterCriteria><Priority>%d</Priority><ApplicationServer><ServerName>%s</ServerName></ApplicationServer></InitialFilterCriteria>"
	return fmt.Sprintf(format, priority, server)
}
