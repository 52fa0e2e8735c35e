package forms

import (
	"testing"

	"pgregory.net/rapid"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/rules"
	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestWhatIsPlainIsCanonical(t *testing.T) {
	for _, text := range []string{"sip:+15550100@a.example", "sip:001010000000001@a-b", "tel:+15550100", "imsi:001010000000001"} {
		Equal(t, text, IsPlain(text), true)
	}
	nearlyPlain := rapid.StringMatching(`(sip|tel|imsi|SIP):\+?[0-9]{6,16}[-*E]?(@[a-c.A]{0,4}(:0?1|;lr)?)?`)
	rapid.Check(t, func(t *rapid.T) {
		for _, text := range rapid.SliceOfN(nearlyPlain, 50, 50).Draw(t, "texts") {
			canonical, _ := identity.Canonical(text)
			rule, err := rules.Parse(text)
			if IsPlain(text) && (canonical != text || rule != nil || err != nil) {
				t.Fatalf("%q is %q, or the rule %v (%v)", text, canonical, rule, err)
			}
		}
	})
}
