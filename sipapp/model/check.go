package model

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/ims"
)

// Normalize checks what a change gives, and makes it canonical.
func (c Change) Normalize() (Change, error) {
	if _, err := c.Apply(Subscriber{}); err != nil {
		return c, err
	}
	if c.Intent != Upsert && c.Intent != Create && c.Intent != Update {
		return c, fmt.Errorf("the intent %.20q is neither create nor update", string(c.Intent))
	}
	err := errors.Join(identity.CheckUserName(c.Name), c.checkCredentials(), c.normalize(), c.normalizeLists(), c.normalizeProfiles())
	if err == nil && c.Algorithm != "" {
		c.Algorithm, err = digest.ParseAlgorithm(string(c.Algorithm))
	}
	return c, err
}

var token = regexp.MustCompile(`^[A-Za-z0-9._-]{1,64}$`)

func asToken(text string) (string, error) {
	if !token.MatchString(text) {
		return "", fmt.Errorf("%.80q is not up to 64 letters, digits and . _ -", text)
	}
	return text, nil
}

func (c *Change) normalizeLists() (err error) {
	for _, list := range []struct {
		name      string
		items     *[]string
		limit     int
		canonical func(string) (string, error)
	}{
		{"aors", &c.AORs, MaxAORs, oneURI(CanonicalAOR)},
		{"visited_networks", &c.VisitedNetworks, MaxListLen, func(text string) (string, error) { return strings.ToLower(text), checkText(text) }},
		{"accounting_servers", &c.AccountingServers, MaxListLen, peering.CanonicalURI},
		{"credit_control_servers", &c.CreditControlServers, MaxListLen, peering.CanonicalURI},
		{"allowed_methods", &c.AllowedMethods, MaxListLen, func(text string) (string, error) { return asToken(strings.ToUpper(text)) }},
		{"prohibited_callers", &c.ProhibitedCallers, MaxListLen, oneURI(canonicalParty)},
		{"prohibited_callees", &c.ProhibitedCallees, MaxListLen, oneURI(canonicalParty)},
		{"groups", &c.Groups, MaxSessionGroups / 2, asToken},
		{"filter_sets", &c.FilterSets, MaxFilterSetsOfUser, asToken},
	} {
		if len(*list.items) > list.limit {
			return fmt.Errorf("%s: there are more than %d", list.name, list.limit)
		}
		var items []string
		for _, item := range *list.items {
			if item, err = list.canonical(item); err != nil {
				return fmt.Errorf("%s: %w", list.name, err)
			} else if !slices.Contains(items, item) {
				items = append(items, item)
			}
		}
		*list.items = items
	}
	if max(len(c.MandatoryCapabilities), len(c.OptionalCapabilities)) > MaxListLen {
		return fmt.Errorf("there are more than %d capabilities", MaxListLen)
	}
	return nil
}

// oneURI refuses an item that is a list, of which canonical would keep the first and drop the rest as parameters.
func oneURI(canonical func(string) (string, error)) func(string) (string, error) {
	return func(text string) (string, error) {
		if len(splitJoined(text)) > 1 {
			return "", fmt.Errorf("%.100q is several URIs; give each as an item of its own", text)
		}
		return canonical(text)
	}
}

func (c *Change) normalizeProfiles() error {
	c.Profiles = slices.SortedFunc(slices.Values(c.Profiles), func(a, b Profile) int { return cmp.Compare(a.Type, b.Type) })
	size := 0
	for i, p := range c.Profiles {
		if err := checkText(p.Type); err != nil || len(p.Data) == 0 || i > 0 && p.Type == c.Profiles[i-1].Type {
			return errors.Join(fmt.Errorf("the profile %.80q needs a type of its own, and contents", p.Type), err)
		}
		if p.Type == SubscriptionType {
			if err := ims.CheckSubscription(p.Data); err != nil {
				return fmt.Errorf("the profile %s: %w", p.Type, err)
			}
		}
		size += len(p.Type) + len(p.Data)
	}
	if size > MaxProfileBytes || len(c.Profiles) > MaxListLen {
		return fmt.Errorf("a subscriber has up to %d profiles, of %d bytes in all", MaxListLen, MaxProfileBytes)
	}
	return nil
}

func checkText(text string) error {
	if text == "" || len(text) > MaxItemLen || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return fmt.Errorf("%.80q is not 1 to %d bytes of printable text", text, MaxItemLen)
	}
	return nil
}

// CanonicalAOR is identity.Canonical for what can be an address-of-record.
func CanonicalAOR(text string) (string, error) {
	if err := identity.CheckUndamaged(text); err != nil {
		return "", err
	}
	aor, err := identity.Canonical(text)
	if strings.HasPrefix(aor, identity.User) || strings.HasPrefix(aor, identity.IMSI) {
		return "", fmt.Errorf("%.100q is not a sip:, sips: or tel: URI", text)
	}
	return aor, err
}

func canonicalParty(text string) (string, error) {
	if domain, isDomain := strings.CutPrefix(text, "*@"); isDomain {
		host, err := identity.AppendHost(nil, []byte(domain))
		return "*@" + string(host), errors.Join(err, checkText(text))
	}
	if prefix, isPrefix := strings.CutSuffix(text, "*"); isPrefix {
		number, err := CanonicalAOR(prefix)
		if err == nil && !strings.HasPrefix(number, identity.Tel+"+") {
			err = fmt.Errorf("%.100q is not a prefix such as tel:+1900*", text)
		}
		return number + "*", err
	}
	return CanonicalAOR(text)
}
