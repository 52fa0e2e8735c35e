package doubt

import (
	"fmt"
	"testing"

	"github.com/diameter-slf/slf/locator"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestOfSaysWhatWasMeant(t *testing.T) {
	for text, want := range map[string]string{
		"tel:+00445550100":                  "mean tel:+445550100?",
		"+0044*":                            "mean tel:+44*?",
		"+0044100..+0044199":                "mean tel:+44100..+44199?",
		"sip:+0044555@x":                    "mean sip:+44555@x?",
		"+02079460000":                      "no country code",
		"tel:+44 (0)20 7946 0000":           "mean tel:+442079460000?",
		"+380 (0)44 123":                    "mean tel:+38044123?",
		"+4903012345":                       "mean tel:+493012345?",
		"+15550100-15550199":                "FIRST..+LAST",
		"imsi:1010123456789":                "mean imsi:001010123456789?",
		"imsi:101*":                         "mean imsi:00101*?",
		"imsi:1010000000000..1010000000099": "mean imsi:001010000000000..001010000000099?",
		"imsi:26201":                        "imsi:26201*?",
		"imsi:26201..26203":                 "its own length",
		"sip:chat*@example.com":             "mean sip:chat!.*!@example.com?",
		"sip:chat!.*@example.com":           "mean sip:chat!.*!@example.com?",
		"sip:*-a*@example.com":              "mean sip:!.*-a.*!@example.com?",
		"sip:+1555*@example.com":            "mean tel:+1555*?",
		"sip://al@example.com":              "mean sip:al@example.com?",
		"sip:alice":                         "mean sip:alice@DOMAIN?",
		"user:zoe\u0308":                    "NFD",
		"user:al*":                          "mean sip:al!.*!@DOMAIN?",
		"user:*@example.com":                "mean *@example.com?",
		"user:00101*@example.com":           "mean imsi:00101*?",
	} {
		Contains(t, Of(text, Must(locator.Canonical(text))), want)
	}
}

func TestOfHasNoDoubtOfSoundIdentities(t *testing.T) {
	for _, text := range []string{
		"sip:al@x", "sip:*97@x", "sip:example.com", "sip:chat!.*!@x", "*@x", "default", "user:al", "+1 (555) 0100",
		"+39061234567", "+44*", "+100..+199", "tel:0301;phone-context=x", "imsi:001010000000001", "imsi:00101*",
	} {
		canonical := Must(locator.Canonical(text))
		Equal(t, text, Of(text, canonical), "")
		Equal(t, text+": allocations", testing.AllocsPerRun(1, func() { Of(text, canonical) }), 0)
	}
}

func TestOfName(t *testing.T) {
	Contains(t, OfName("n/a"), "leave it empty")
	Contains(t, OfName("zoe\u0308"), "NFD")
	Equal(t, "a usual name", OfName("zo\u00eb"), "")
}

func TestLogIsBounded(t *testing.T) {
	var log Log
	for line := range MaxNotes + 5 {
		log.Add(line, "all")
		log.Add(line, "all")
		log.Add(line, fmt.Sprint("only ", line))
	}
	notes := log.Notes()
	Equal(t, "notes", len(notes), MaxNotes+1)
	Equal(t, "the first", notes[0], "line 0 and 24 more: all")
	Equal(t, "the last", notes[MaxNotes], "6 more identities are doubtful")
}
