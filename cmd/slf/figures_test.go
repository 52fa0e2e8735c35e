package main

import (
	"fmt"
	"testing"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/message"
)

// The figures of RFC 4740 §6. Every request starts at the locator, as in Figure 8.
func TestFigures(t *testing.T) {
	t.Parallel()
	locator, _, _ := harness.Sharded(t, "--delegate", "--secured-peer", "trusted.example.com")
	locator.AddSubscriber("alice", "--mandatory-capability", "7", "--profile", "cpl="+harness.WriteFile(t, "cpl", "first"), "--accounting-server", "aaa://acct.example.com")
	locator.AddSubscriber("bob")
	edge, registrar := newSIPServer(t, "edge", locator), newSIPServer(t, "registrar", locator)

	t.Log("Figure 2: authentication in the Diameter server")
	uar, mar := message.UAR{AOR: alice, UserName: "alice"}, registrar.registerMAR("alice")
	Equal(t, "capabilities", fmt.Sprint(edge.uar(uar, wire.FirstRegistration).Capabilities.Mandatory), "[7]")
	challenge := registrar.mar(mar, wire.MultiRoundAuth)
	Equal(t, "H(A1) for a peer that is not secured", challenge.Challenge().HA1, "")
	Equal(t, "the server of the second REGISTER", edge.uar(uar, wire.SubsequentRegistration).ServerURI, registrar.URI)
	registrar.mar(answering(mar, challenge, harness.Password), wire.Success)
	saa := registrar.sar(registrar.SAR(message.Registration, "alice"), wire.Success)
	Equal(t, "user data", fmt.Sprintf("%s %s", saa.UserData, saa.Accounting.AccountingServers), "[{cpl first}] [aaa://acct.example.com:3868;transport=tcp]")

	t.Log("Figure 3: the final check is delegated")
	trusted := newSIPServer(t, "trusted", locator)
	edge.uar(message.UAR{AOR: harness.AOR("bob")}, wire.FirstRegistration)
	Equal(t, "H(A1)", trusted.mar(trusted.registerMAR("bob"), wire.MultiRoundAuth).Challenge().HA1, digest.MD5.HA1("bob", Realm, harness.Password))
	Equal(t, "the server", edge.uar(message.UAR{AOR: harness.AOR("bob")}, wire.SubsequentRegistration).ServerURI, trusted.URI)
	trusted.sar(trusted.SAR(message.Registration, "bob"), wire.Success)

	t.Log("Figure 4: a proxy has an INVITE authenticated")
	invite := message.MAR{AOR: "sip:carol@elsewhere.example", Method: "INVITE"}
	challenge = edge.mar(invite, wire.SuccessAuthSentServerNotStored)
	invite.UserName = "alice"
	maa := Must(edge.Login(t.Context(), answering(invite, challenge, harness.Password), harness.Password))
	Equal(t, "the result", maa.Result, wire.SuccessServerNameNotStored)

	t.Log("Figure 5: locating the recipient")
	edge.finds("alice", registrar.URI)
	edge.finds("bob", trusted.URI)

	t.Log("Figure 6: a profile is pushed")
	locator.CLI("subscriber", "set", "alice", "--profile", "cpl="+harness.WriteFile(t, "cpl", "second")).OK("updated")
	ppr := Receive(t, "the PPR", registrar.pushes)
	Equal(t, "PPR", fmt.Sprintf("%s %s", ppr.UserName, ppr.UserData), "alice [{cpl second}]")

	t.Log("Figure 7: the server ends a registration")
	locator.CLI("subscriber", "deregister", "alice", "--info", "unpaid", "--outcome-wait", "30s").OK("RTR to registrar.example.com: delivered")
	Equal(t, "RTR", fmt.Sprint(Receive(t, "the RTR", registrar.terminations)), "{{0 unpaid} alice ["+alice+"]}")
	edge.finds("alice", notRegistered)
}
