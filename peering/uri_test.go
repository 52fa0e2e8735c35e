package peering

import (
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestParseURI(t *testing.T) {
	for text, want := range map[string]string{
		"aaa://HSS.example.com":                         "aaa://hss.example.com:3868;transport=tcp",
		"AAAS://hss.example.com.":                       "aaas://hss.example.com:5868;transport=tcp",
		"aaa://h:6666;transport=sctp;protocol=diameter": "aaa://h:6666;transport=sctp",
		"aaa://[2001:DB8::1]":                           "aaa://[2001:db8::1]:3868;transport=tcp",
	} {
		Equal(t, text, Must(ParseURI(text)).String(), want)
	}
	for text, cause := range map[string]string{
		"hss.example.com": "aaa://", "aaa://": "1 to 255", "aaa://h:70000": "port", "aaa://h:0": "zero", "aaa://h/x": "'/'",
		"aaa://h;transport=udp": "udp", "aaas://h;transport=sctp": "DTLS",
	} {
		_, err := ParseURI(text)
		Fails(t, err, cause)
	}
	Equal(t, "bare", Must(ParsePeer("hss:1")), URI{"hss", 1, TCP})
	Equal(t, "listener form", Must(ParsePeer("tls://hss")), URI{"hss", 5868, TLS})
}
