package locator

import (
	"fmt"
	"strings"
	"testing"

	"github.com/diameter-slf/slf/locator/identity"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

// tableOf puts each identity or rule on a pool of its own, which is named after it.
func tableOf(keys ...string) *Machine {
	m := NewMachine()
	for _, key := range keys {
		Must(decodeSetResult(m.Apply(1, encodeSet(entryCommand{Key: Must(parseKey(key)), Server: "://" + key}))))
	}
	return m
}

// matchOf returns what gives a request its pool. A User-Name may follow the identity after a space.
func matchOf(m *Machine, request string) string {
	text, userName, _ := strings.Cut(request, " ")
	var l Lookups
	l.Reset(m)
	l.Add(identity.Subject{Data: []byte(text)})
	l.Fetch()
	pool, err := l.PoolWith(0, []byte(userName))
	if pool == nil {
		return fmt.Sprint("nothing ", err)
	}
	return strings.TrimPrefix(pool.Name, "://")
}

func TestOrderOfRules(t *testing.T) {
	m := tableOf("tel:+1*", "tel:+1555*", "tel:+155510..+155529", "imsi:001*", "sip:+!.*!@example.com", "sip:chat!.*!@example.com",
		"sip:chat-![0-9]+!@example.com", "sip:chat-![a-z]+!@example.com", "tel:+4![0-9]!", "*@example.com", "default")
	for text, want := range map[string]string{
		"tel:+155520": "tel:+155510..+155529", "tel:+1555200": "tel:+1555*", "tel:+12": "tel:+1*", "sip:+1555@example.com": "tel:+1555*",
		"sip:+1-555-20@x;user=phone": "tel:+155510..+155529", "imsi:00101000": "imsi:001*", "imsi:15550": "default", "sip:+2@example.com": "sip:+!.*!@example.com",
		"sip:chat-1@example.com": "sip:chat-![0-9]+!@example.com", "sip:chat-1a@example.com": "sip:chat!.*!@example.com", "tel:+44": "tel:+4![0-9]!",
		"sips:chat1@example.com": "*@example.com", "user:bob@Example.COM": "*@example.com", "sip:a@example.com:5060": "*@example.com",
		"sip:example.com": "*@example.com", "sip:a@example.org": "default", "user:example.com": "default", "sip:+44@x;user=phone": "tel:+4![0-9]!",
	} {
		Equal(t, text, matchOf(m, text), want)
	}
}

const (
	home = "@ims.mnc001.mcc001.3gppnetwork.org"
	epc  = "nai.epc.mnc001.mcc001.3gppnetwork.org"
	imsi = "001010000000001"
)

func TestOneEntryOrRuleIsFoundInEveryForm(t *testing.T) {
	imsiForms := []string{
		"imsi:" + imsi, "sip:" + imsi + home, "<SIP:" + imsi + strings.ToUpper(home) + ":5060;lr>", "user:" + imsi + home, "user:" + imsi,
		"user:0" + imsi + "@" + epc, "user:6" + imsi + "@" + epc, "user:1" + imsi + "@wlan.mnc001.mcc001.3gppnetwork.org",
		"user:" + epc + "!0" + imsi + "@nai.epc.mnc015.mcc234.3gppnetwork.org", "sip:" + imsi + "@ics.mnc001.mcc001.3gppnetwork.org",
	}
	numberForms := []string{
		"tel:+15550001", "tel:+1-555-0001;npdi", "tel:15550001", "<tel:1-555-0001>", "tel:5550001;phone-context=+1", "tel:+15550001;ext=7",
		"sip:+15550001@example.org;user=phone", "sip:15550001@example.org;user=phone", "sip:0001;phone-context=+1-555@x;user=phone",
		"sip:15550001" + home, "sip:+15550001" + home,
	}
	withPlus := append([]string{"sip:+15550001@example.com", "user:+15550001@example.com"}, numberForms...)
	for provisioned, requests := range map[string][]string{
		"imsi:" + imsi: imsiForms, "imsi:00101*": imsiForms, "imsi:001010000000000..001010000000009": imsiForms,
		"user:" + imsi: imsiForms, "user:" + imsi + home: imsiForms, "sip:" + imsi + home: imsiForms,
		"tel:+15550001": withPlus, "tel:15550001": withPlus, "tel:+1555*": withPlus,
		"sip:+15550001@ims.example.com": numberForms,
	} {
		m := tableOf(provisioned, "default", "imsi:999*", "tel:+9*")
		for _, request := range requests {
			Equal(t, provisioned+" for "+request, matchOf(m, request), provisioned)
		}
	}
}

func TestOrderOfForms(t *testing.T) {
	m := tableOf("tel:+1555*", "tel:+15550001", "sip:+15550001@own.example", "imsi:00101*", "imsi:"+imsi, "user:001010000000002"+home,
		"user:alice", "*@example.com", "default", "sip:+44207946000@a.example", "sip:+44207946000@b.example", "sip:+44207946001@a.example")
	for request, want := range map[string]string{
		"sip:+15550001@own.example":      "sip:+15550001@own.example",
		"sip:+15550001@example.com":      "tel:+15550001",
		"sip:+15550002@example.com":      "tel:+1555*",
		"sip:" + imsi + home:             "imsi:" + imsi,
		"sip:001010000000002" + home:     "user:001010000000002" + home,
		"sip:001010000000003" + home:     "imsi:00101*",
		"sip:00101000000003" + home:      "imsi:00101*",
		"sip:new@example.com alice":      "user:alice",
		"tel:+15550002 alice":            "tel:+1555*",
		"tel:+4930 " + imsi + home:       "imsi:" + imsi,
		"tel:+4930 001010000000003":      "imsi:00101*",
		"sip:new@example.com bob":        "*@example.com",
		"tel:*21# alice":                 "user:alice",
		"tel:02079460000":                "default",
		"tel:1555;phone-context=example": "default",
		// These only look like a number or an IMSI.
		"sip:15550001@example.com":     "*@example.com",
		"sip:" + imsi + "@example.com": "*@example.com",
		"user:00101":                   "default",
		"imsi:15550001":                "default",
		// Another domain's AOR is another's, and two that disagree say nothing of their number.
		"sip:+44207946001@b.example": "default",
		"tel:+44207946000":           "default",
		"tel:+1x":                    "nothing a telephone number is + and digits, with - . ( ) or spaces between them",
	} {
		Equal(t, request, matchOf(m, request), want)
	}
	_, err := parseKey("tel:02079460000")
	Fails(t, err, "phone-context")
}

func TestListFilter(t *testing.T) {
	entries := []string{"sip:+15550001@x", "tel:+15550001", "tel:+1555*", "imsi:155500010", "sip:alice@x", "user:alice", "default"}
	for prefix, want := range map[string]string{
		"+1555": "0 1 2", "+1 (555) 0": "0 1", "1555": "0 1 2 3", "TEL:+1-555*": "1 2", "tel:1555": "1 2", "sip:": "0 4",
		"alice": "4 5", "user:al": "5", "s": "0 4", "d": "6", "": "0 1 2 3 4 5 6", "bob": "",
	} {
		var passed []string
		for i, text := range entries {
			if newFilter(prefix, "").passes([]byte(text), "east") {
				passed = append(passed, fmt.Sprint(i))
			}
		}
		Equal(t, prefix, strings.Join(passed, " "), want)
	}
}
