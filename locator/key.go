package locator

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/forms"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/raftstore"
)

// Canonical returns the form under which an identity or a rule is stored.
func Canonical(text string) (string, error) {
	key, err := parseKey(text)
	return keyText([]byte(key)), err
}

// Covering returns a test of whether a rule, such as a number range, covers an identity.
func Covering(rule string) (func(identity string) bool, error) {
	parsed, err := rules.Parse(rule)
	if parsed == nil {
		return nil, invalid(cmp.Or(err, fmt.Errorf("%.100q is not a rule, such as tel:+1555* or tel:+15550100..+15550199", rule)))
	}
	var set rules.Set
	set.Put(parsed)
	return func(text string) bool {
		var f forms.Forms
		if f.Read(identity.Subject{Data: []byte(text)}) != nil {
			return false
		}
		return cmp.Or(set.FindNumber(f.Number), set.FindWildcard(f.Own), set.FindWildcard(f.Tel), set.FindDomain(f.Own), set.Default()) != nil
	}, nil
}

// parseKey returns the table's key for an identity or a rule.
func parseKey(text string) (string, error) {
	if err := identity.CheckUndamaged(text); err != nil {
		return "", invalid(err)
	}
	if rule, err := rules.Parse(text); err != nil {
		return "", invalid(err)
	} else if rule != nil {
		return records.RuleScheme + rule.Text, nil
	}
	canonical, err := forms.Canonical(text)
	return canonical, invalid(err)
}

func keyText(key []byte) string { return string(bytes.TrimPrefix(key, []byte(records.RuleScheme))) }

func isUserKey(key []byte) bool { return bytes.HasPrefix(key, []byte(identity.User)) }
func isRuleKey(key []byte) bool { return bytes.HasPrefix(key, []byte(records.RuleScheme)) }

func userKey(name []byte) []byte { return append([]byte(identity.User), name...) }

// Normalize checks a mapping's identity and user, and makes the identity canonical.
func (m Mapping) Normalize() (Mapping, error) {
	key, err := m.key()
	m.Identity = strings.TrimPrefix(key, records.RuleScheme)
	return m, err
}

func (m Mapping) key() (string, error) {
	key, err := parseKey(m.Identity)
	switch name, isUser := strings.CutPrefix(key, identity.User); {
	case err != nil || m.User == "":
		return key, err
	case strings.HasPrefix(key, records.RuleScheme):
		return "", raftstore.ErrInvalid.Errorf("the rule %s cannot belong to a user", keyText([]byte(key)))
	case isUser && name != m.User:
		return "", raftstore.ErrInvalid.Errorf("%s is a user itself, and cannot belong to %.100q", key, m.User)
	default:
		return key, invalid(identity.CheckUserName(m.User))
	}
}

func invalid(err error) error {
	if err == nil {
		return nil
	}
	return raftstore.ErrInvalid.Errorf("%v", err)
}
