package ims

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

const voicemail = `<InitialFilterCriteria><Priority>5</Priority><TriggerPoint><ConditionTypeCNF>0</ConditionTypeCNF>` +
	`<SPT><Group>0</Group><Method>INVITE</Method><Extension><RegistrationType>1</RegistrationType></Extension></SPT></TriggerPoint>` +
	`<ApplicationServer><ServerName>sip:as.example.com</ServerName><ServiceInfo>a &lt; b</ServiceInfo>` +
	`<Extension><IncludeRegisterRequest></IncludeRegisterRequest></Extension></ApplicationServer></InitialFilterCriteria>` + "\n"

func TestCriteriaAreFoundInAnyDocument(t *testing.T) {
	for _, text := range []string{
		voicemail,
		`<?xml version="1.0" encoding="UTF-16"?><IMSSubscription><ServiceProfile>` + voicemail + `</ServiceProfile></IMSSubscription>`,
		strings.NewReplacer("><", ">\r\n  <!-- a remark --><", "CNF>0", "CNF> false ", "sip:as", "\n sip:as").Replace(voicemail),
		strings.Replace(voicemail, "<InitialFilterCriteria>", `<InitialFilterCriteria xmlns="urn:other">`, 1),
	} {
		Equal(t, "written again", FormatCriteria(Must(ParseCriteria(text))), voicemail)
	}
}

func TestBadCriteriaAreRefused(t *testing.T) {
	for _, row := range [][3]string{
		{"<Priority>5</Priority>", "", "needs a Priority"},
		{">5<", ">high<", "high"},
		{"<Priority>5</Priority>", "<Priority>5</Priority><Priority>6</Priority>", "Priority is not known, or stands too often"},
		{"TriggerPoint", "Triggerpoint", "Triggerpoint is not known"},
		{"<Method>INVITE</Method>", "<Method>INVITE</Method><SessionCase>1</SessionCase>", "one of RequestURI"},
		{"<Method>INVITE</Method>", "<SessionCase>4</SessionCase>", "from 0 to 3"},
		{"<Group>0</Group>", "", "needs a Group"},
		{"<ConditionTypeCNF>0</ConditionTypeCNF>", "", "needs a ConditionTypeCNF"},
		{"sip:as", "http://as", "not a SIP URI"},
		{"Type>1", "Type>3", "RegistrationTypes"},
		{"</InitialFilterCriteria>", "", "unexpected EOF"},
		{"&lt;", "&secret;", "invalid character entity"},
		{"\n", voicemail, "priority 5 too"},
		{voicemail, "<html/>", "no InitialFilterCriteria"},
	} {
		_, err := ParseCriteria(strings.ReplaceAll(voicemail, row[0], row[1]))
		Fails(t, err, row[2])
	}
}

func TestSubscription(t *testing.T) {
	const private, markup = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org", "sip:a&b</Identity>@example.com"
	first, second := Must(ParseCriteria(voicemail)), Must(ParseCriteria(strings.ReplaceAll(voicemail, "sip:as", "sip:next")))
	text := Subscription(private, []string{"sip:" + private, markup}, append(first, second...))
	Check(t, CheckSubscription(text))
	Equal(t, "service profiles", strings.Count(string(text), "<ServiceProfile>"), 1)
	var read subscription
	Check(t, xml.Unmarshal(text, &read))
	Equal(t, "the identities", fmt.Sprint(read.Identities), fmt.Sprintf("[{false %s} {false sip:%s}]", markup, private))
	last := read.Criteria[1]
	Equal(t, "the second criterion", fmt.Sprint(*last.Priority, last.Server.Name), "6sip:next.example.com")
	Equal(t, "the set itself", *second[0].Priority, 5)
}
