package rules

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		"+1-555*": "tel:+1555*", "tel:1555*": "tel:+1555*", "IMSI:00101*": "imsi:00101*", "tel:+1 00..tel:+199": "tel:+100..+199", "imsi:10..19": "imsi:10..19",
		"SIP:%63hat!.*!@Example.com;lr": "sip:chat!.*!@example.com", "tel:+1-5![0-9]{2}!": "tel:+15![0-9]{2}!",
		"sip:*@Example.ORG": "*@example.org", "*": "default", "Default": "default",
	} {
		Equal(t, text, Must(Parse(text)).Text, want)
		Equal(t, "again "+text, Must(Parse(want)).Text, want)
	}
	for _, text := range []string{"sip:a..b@x", "sip:hi!@x", "user:a*", "tel:*21;phone-context=x"} {
		Equal(t, text, Must(Parse(text)), nil)
	}
	for text, cause := range map[string]string{
		"tel:+*": "digits", "tel:+19..+100": "same number", "tel:+2..+1": "lower", "sip:a!(!@x": "missing closing", "sip:a!.*!": "user part", "sip:!a)|(b!@x": "unexpected",
	} {
		_, err := Parse(text)
		Fails(t, err, cause)
	}
}

func TestWildcardsMayNotOverlap(t *testing.T) {
	s := &Set{}
	for _, text := range []string{"sip:chat!.*!@example.com", "sip:chat-![0-9]+!@example.com", "sip:chat-![a-z]+!@example.com"} {
		rule := Must(Parse(text))
		Check(t, s.Check(rule))
		s.Put(rule)
	}
	Fails(t, s.Check(Must(Parse("sip:chat-![5-z]!@example.com"))), "overlaps")
}

// Every three-digit number is checked against a search of all the rules.
func TestNumberRulesAgreeWithBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type span struct{ low, high, width int } // a prefix is wider than the range with its ends
		s, spans := &Set{}, map[string]span{}
		for range 25 {
			low := rapid.IntRange(0, 399).Draw(t, "low")
			high := min(999, low+rapid.SampledFrom([]int{0, 9, 30, 99, 250}).Draw(t, "size"))
			text, covers := fmt.Sprintf("tel:+%03d..+%03d", low, high), span{low, high, 2 * (high - low)}
			if digits := rapid.IntRange(0, 5).Draw(t, "prefix digits"); digits == 1 || digits == 2 {
				size := []int{0, 100, 10}[digits]
				text, covers = "tel:+"+fmt.Sprintf("%03d", low)[:digits]+"*", span{low / size * size, low/size*size + size - 1, 2*size - 1}
			}
			if _, present := spans[text]; present {
				s.Delete(text)
				delete(spans, text)
				continue
			}
			crosses := false
			for _, o := range spans {
				nested := o.low <= covers.low && covers.high <= o.high || covers.low <= o.low && o.high <= covers.high
				crosses = crosses || o.low <= covers.high && covers.low <= o.high && !nested
			}
			rule := Must(Parse(text))
			if err := s.Check(rule); (err != nil) != crosses {
				t.Fatalf("%s beside %v: %v", text, spans, err)
			} else if err == nil {
				s.Put(rule)
				spans[text] = covers
			}
		}
		for n := range 1000 {
			var want string
			for text, o := range spans {
				if o.low <= n && n <= o.high && (want == "" || o.width < spans[want].width) {
					want = text
				}
			}
			var got strings.Builder
			if rule := s.FindNumber(fmt.Appendf(nil, "tel:+%03d", n)); rule != nil {
				got.WriteString(rule.Text)
			}
			if got.String() != want {
				t.Fatalf("%03d matched %q, want %q", n, &got, want)
			}
		}
	})
}
