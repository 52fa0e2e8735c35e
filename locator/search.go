package locator

import (
	"bytes"

	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/forms"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
)

// search is the order of a look-up, for requests and for their explanation alike. Unless it
// explains, it allocates nothing once it has been used.
type search struct {
	state *state
	// absent is an identity that is known to have no entry.
	absent []byte

	subject, user, other forms.Forms
	record               records.Record
	plainUser            []byte

	pool poolID
	// subscriber is the name that stands best for whom the request is about.
	subscriber []byte
	// What follows is kept only to explain. key is that of the entry or rule that was found.
	explains bool
	steps    []Step
	key      []byte
}

// locate leaves the pool zero if nothing matches. userName may be nil.
func (s *search) locate(subject identity.Subject, userName []byte) error {
	s.pool, s.steps = 0, s.steps[:0]
	f, set := &s.subject, &s.state.rules
	if err := f.Read(subject); err != nil {
		return err
	}
	s.subscriber = f.Own
	if f.Number != nil {
		s.subscriber = f.Number
	}
	switch { // the first step that finds a pool ends it
	case s.byOwnNames(f, StepExact):
	case s.byRule(StepWildcard, f.Own, set.FindWildcard(f.Own)):
	case s.byRule(StepWildcard, f.Tel, set.FindWildcard(f.Tel)):
	case s.byUserName(userName):
	case s.byPlainUser(f.Own):
	case s.byRule(StepDomain, f.Own, set.FindDomain(f.Own)):
	case f.NumberOnly && s.bySameNumber(f.Number):
	case s.byRule(StepDefault, defaultRule, set.Default()):
	}
	return nil
}

var defaultRule = []byte(rules.Default)

func (s *search) byUserName(name []byte) bool {
	if len(name) == 0 || s.user.Read(identity.Subject{Form: identity.AsUserName, Data: name}) != nil {
		return false
	}
	if s.user.Number != nil {
		s.subscriber = s.user.Number
	}
	return s.byOwnNames(&s.user, StepUser)
}

// byPlainUser takes user:alice@example.com for user:alice if she is of that realm. The table knows no
// realms, so it goes by her AORs. A shard knows them, and is left to decide unless a rule would apply.
func (s *search) byPlainUser(name []byte) bool {
	scheme, local, realm := identity.Split(name)
	if string(scheme) != identity.User || realm == nil {
		return false
	}
	s.plainUser = append(append(s.plainUser[:0], scheme...), local...)
	if s.state.records.Read(s.plainUser, &s.record) < 0 {
		return false
	}
	for _, n := range s.record.Names {
		if _, _, domain := identity.Split(n.Text); bytes.EqualFold(domain, realm) {
			return s.byEntry(StepPlainUser, s.plainUser)
		}
	}
	pool, set := s.state.catalog.Load().pool(poolID(s.record.Pool)), &s.state.rules
	isShard := pool != nil && len(pool.API) > 0
	return isShard && set.FindDomain(name) == nil && set.Default() == nil && s.byEntry(StepPlainUser, s.plainUser)
}

// byOwnNames tries the entries of an identity's forms, and then the rules for its number.
func (s *search) byOwnNames(f *forms.Forms, own StepKind) bool {
	if s.byEntry(own, f.Own) || s.byEntry(StepTel, f.Tel) {
		return true
	}
	isNew := func(form []byte) bool { return !bytes.Equal(form, f.Own) && !bytes.Equal(form, f.Tel) }
	number := StepTel
	if f.Users[0] != nil {
		number = StepIMSI
	}
	if isNew(f.Number) && s.byEntry(number, f.Number) {
		return true
	}
	for _, form := range f.Users {
		if isNew(form) && s.byEntry(StepIMSI, form) {
			return true
		}
	}
	return s.byRule(StepNumberRule, f.Number, s.state.rules.FindNumber(f.Number))
}

func (s *search) byEntry(kind StepKind, key []byte) bool {
	if key == nil {
		return false
	}
	if !bytes.Equal(key, s.absent) {
		s.pool = s.state.poolOf(key)
	}
	if s.pool != 0 {
		s.subscriber = key
	}
	if s.explains {
		s.key = bytes.Clone(key)
	}
	return s.note(kind, key)
}

func (s *search) byRule(kind StepKind, form []byte, rule *rules.Rule) bool {
	if form == nil {
		return false
	}
	if rule != nil {
		s.pool = poolID(rule.Pool)
	}
	if rule != nil && s.explains {
		s.key, kind = []byte(records.RuleScheme+rule.Text), StepKind(rule.Kind)
	}
	return s.note(kind, form)
}

// bySameNumber finds a number that was provisioned only within a SIP URI or a User-Name.
// If such entries are on different pools, it cannot tell which is meant.
func (s *search) bySameNumber(number []byte) bool {
	if number == nil {
		return false
	}
	agree := true
	s.key = s.key[:0]
	s.state.records.VisitNumber(number, &s.record, func() {
		for _, n := range s.record.Names {
			if s.other.Read(identity.Subject{Data: n.Text}) != nil || !bytes.Equal(s.other.Number, number) {
				continue
			}
			agree = agree && (s.pool == 0 || s.pool == poolID(s.record.Pool))
			s.pool = poolID(s.record.Pool)
			if s.explains && (len(s.key) == 0 || bytes.Compare(n.Text, s.key) < 0) {
				s.key = bytes.Clone(n.Text)
			}
		}
	})
	if !agree {
		s.pool = 0
	}
	return s.note(StepSameNumber, number)
}

// note reports whether the step has found a pool.
func (s *search) note(kind StepKind, form []byte) bool {
	if s.explains {
		s.steps = append(s.steps, Step{Kind: kind, Identity: string(form), Found: s.pool != 0})
	}
	return s.pool != 0
}
