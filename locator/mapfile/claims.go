package mapfile

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/rules"
	"github.com/diameter-slf/slf/locator/internal/table"
)

// claims is what the file has said so far, to find rows that contradict it. It
// is kept in the locator's own compact table: Pool numbers the server, and
// Revision is the line.
type claims struct {
	rows    *table.Table
	rules   rules.Set
	servers []string
	numbers map[string]uint32
	// disputed holds the identities and users that were given two servers.
	// Neither row can be trusted, so the earlier one is rejected too.
	disputed map[string]int

	ahead   table.Probes
	scratch []byte
}

const maxDisputed = 1_000_000

func newClaims() *claims {
	return &claims{rows: table.New(), servers: []string{""}, numbers: map[string]uint32{}, disputed: map[string]int{}}
}

func (c *claims) number(server string) uint32 {
	number := c.numbers[server]
	if number == 0 {
		number = uint32(len(c.servers))
		c.numbers[server], c.servers = number, append(c.servers, server)
	}
	return number
}

// ownerOf returns the name of the user that a normalized mapping is about, or "".
func ownerOf(m locator.Mapping) string {
	if name, isUser := strings.CutPrefix(m.Identity, identity.User); isUser {
		return name
	}
	return m.User
}

// prefetch readies the memory that adding the rows will need.
func (c *claims) prefetch(rows []parsedRow) {
	c.ahead.Reset(c.rows)
	for _, row := range rows {
		if c.scratch = append(c.scratch[:0], row.Identity...); strings.Contains(row.Identity, ":") { // not a domain or default rule
			c.ahead.Add(c.scratch)
		}
	}
	c.ahead.FetchForWrite()
}

// add takes a normalized mapping, and reports whether it says anything new.
func (c *claims) add(m locator.Mapping, line int) (fresh bool, err error) {
	claim := table.Value{Pool: c.number(m.Server), Revision: uint64(line)}
	if strings.HasPrefix(m.Identity, identity.User) {
		return c.addUser(ownerOf(m), claim, true)
	}
	key := m.Identity
	rule, _ := rules.Parse(m.Identity) // it has been parsed before
	if rule != nil {
		key = table.RuleScheme + key
	}
	c.scratch = append(c.scratch[:0], key...)
	switch earlier := c.rows.Get(c.scratch); {
	case earlier.Pool == 0:
	case earlier.Pool != claim.Pool:
		return false, c.dispute(m.Identity, line, fmt.Errorf("%s is given two servers: %s here, and %s on line %d", m.Identity, m.Server, c.servers[earlier.Pool], earlier.Revision))
	case string(earlier.Extra) != m.User:
		return false, c.dispute(m.Identity, line, fmt.Errorf("%s is given two users: %q here, and %q on line %d", m.Identity, m.User, earlier.Extra, earlier.Revision))
	default:
		return false, nil
	}
	if rule != nil {
		if err := c.rules.Check(rule); err != nil {
			return false, err
		}
		c.rules.Put(rule)
	}
	if m.User != "" {
		if _, err := c.addUser(m.User, claim, false); err != nil {
			return false, err
		}
	}
	if !c.rows.HasRoom(c.scratch) {
		return false, fmt.Errorf("the file holds more than a table can")
	}
	claim.Extra = []byte(m.User)
	c.rows.Put(c.scratch, claim)
	return true, nil
}

// A user's claim has in Extra twice the number of its identities, plus one if
// the file has a row for user:NAME itself.
func (c *claims) addUser(name string, claim table.Value, itself bool) (fresh bool, err error) {
	key := identity.User + name
	earlier := c.rows.Get([]byte(key))
	tally, _ := binary.Uvarint(earlier.Extra)
	switch {
	case earlier.Pool != 0 && earlier.Pool != claim.Pool:
		return false, c.dispute(key, int(claim.Revision), fmt.Errorf("user %s is given two servers: %s here, and %s on line %d", name, c.servers[claim.Pool], c.servers[earlier.Pool], earlier.Revision))
	case itself:
		fresh, tally = tally&1 == 0, tally|1
	case tally/2 >= locator.MaxUserIdentities:
		return false, fmt.Errorf("user %s has more than %d identities", name, locator.MaxUserIdentities)
	default:
		tally += 2
	}
	if earlier.Pool != 0 {
		claim = earlier
	}
	claim.Extra = binary.AppendUvarint(nil, tally)
	c.rows.Put([]byte(key), claim)
	return fresh, nil
}

func (c *claims) dispute(subject string, line int, cause error) error {
	if c.disputed[subject] == 0 && len(c.disputed) <= maxDisputed {
		c.disputed[subject] = line
	}
	return cause
}

// contradiction returns why a row that was accepted has been put in doubt since, or nil.
func (c *claims) contradiction(m locator.Mapping) error {
	if len(c.disputed) == 0 {
		return nil
	}
	if line := c.disputed[m.Identity]; line > 0 {
		return fmt.Errorf("line %d contradicts this row for %s", line, m.Identity)
	}
	if line := c.disputed[identity.User+m.User]; line > 0 {
		return fmt.Errorf("line %d puts user %s on another server", line, m.User)
	}
	return nil
}

// movesWhole reports whether the file puts all of a user, who now has these identities, on the server.
func (c *claims) movesWhole(user string, identities []string, server string) bool {
	claim := c.rows.Get([]byte(identity.User + user))
	if tally, _ := binary.Uvarint(claim.Extra); tally&1 == 1 {
		return claim.Pool == c.numbers[server]
	}
	for _, id := range identities {
		if c.disputed[id] > 0 || c.rows.Get([]byte(id)).Pool != c.numbers[server] {
			return false
		}
	}
	return true
}
