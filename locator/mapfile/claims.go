package mapfile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/locator/identity"
	"github.com/diameter-slf/slf/locator/internal/records"
	"github.com/diameter-slf/slf/locator/internal/rules"
)

// claims is what the file has said so far. It finds rows that contradict earlier ones, and
// keeps the good ones until they are sent. It is the locator's own compact table, with a
// record for each user, in which a name's revision is its line.
type claims struct {
	rows    *records.Table
	rules   rules.Set
	servers []string
	numbers map[string]uint32
	// disputed holds the identities and users that were given two servers.
	// Neither row can be trusted, so the earlier one is rejected too.
	disputed map[string]int

	ahead records.Probes
	// user is the record that rows are being added to, and other any that is looked at meanwhile.
	user, other records.Record
	// pending is set while user has changes that rows has not.
	pending bool
	texts   []byte
}

// A record's pool is twice its server's number, plus this if the file has a row for user:NAME itself.
const listsItself = 1

const maxDisputed = 1_000_000

func newClaims() *claims {
	return &claims{rows: records.New(), servers: []string{""}, numbers: map[string]uint32{}, disputed: map[string]int{}}
}

func (c *claims) poolFor(server string) uint32 {
	number := c.numbers[server]
	if number == 0 {
		number = uint32(len(c.servers))
		c.numbers[server], c.servers = number, append(c.servers, server)
	}
	return number << 1
}

func (c *claims) serverOf(r *records.Record) string { return c.servers[r.Pool>>1] }

// ownerOf returns the name of the user that a normalized mapping is about, or "".
func ownerOf(m locator.Mapping) string {
	if name, isUser := strings.CutPrefix(m.Identity, identity.User); isUser {
		return name
	}
	return m.User
}

func userOf(r *records.Record) []byte {
	name, isUser := bytes.CutPrefix(r.Names[0].Text, []byte(identity.User))
	if !isUser {
		return nil
	}
	return name
}

// text returns bytes that are valid until the next prefetch.
func (c *claims) text(scheme, body string) []byte {
	start := len(c.texts)
	c.texts = append(append(c.texts, scheme...), body...)
	return slices.Clip(c.texts[start:])
}

// prefetch readies the memory that adding the rows will need.
func (c *claims) prefetch(rows []parsedRow) {
	c.flush()
	c.texts = c.texts[:0]
	c.ahead.Reset(c.rows)
	for _, row := range rows {
		scheme, body, _ := records.CutScheme(c.text("", row.Identity))
		c.ahead.Add(scheme, body)
	}
	c.ahead.Fetch()
}

// flush stores the user that rows were being added to. Its rows mostly stand together.
func (c *claims) flush() {
	if c.pending {
		c.rows.Put(&c.user)
	}
	c.pending, c.user.Names = false, c.user.Names[:0]
}

// add takes all normalized mappings of one line or none, and reports whether they say anything new.
func (c *claims) add(line []parsedRow) (fresh bool, err error) {
	if !c.rows.HasRoom() {
		return false, errors.New("the file holds more than a table can")
	}
	first := line[0]
	owner := ownerOf(first.Mapping)
	if owner == "" {
		c.flush()
		return c.addLone(first)
	}
	c.turnTo(owner, first)
	pool, known := c.user.Pool, len(c.user.Names)
	for _, row := range line {
		if err = c.addToUser(row); err != nil {
			c.user.Pool, c.user.Names = pool, c.user.Names[:known]
			break
		}
	}
	fresh = c.user.Pool != pool || len(c.user.Names) > known
	c.pending = c.pending || fresh
	if err != nil && !c.pending {
		c.flush() // a user that no good row has named is forgotten
	}
	return fresh, err
}

func (c *claims) turnTo(owner string, row parsedRow) {
	if len(c.user.Names) > 0 && string(userOf(&c.user)) == owner {
		return
	}
	c.flush()
	key := c.text(identity.User, owner)
	if c.rows.Read(key, &c.user) < 0 {
		c.user.Pool = c.poolFor(row.Server)
		c.user.Names = append(c.user.Names, records.Name{Text: key, Revision: uint64(row.line)})
	}
}

func (c *claims) addToUser(row parsedRow) error {
	key := c.text("", row.Identity)
	at := c.user.Index(key)
	if at > 0 {
		return c.compare(row, &c.user, at)
	}
	if at < 0 && c.rows.Read(key, &c.other) >= 0 {
		return c.compare(row, &c.other, c.other.Index(key))
	}
	user, earlier := c.user.Names[0], c.serverOf(&c.user)
	switch {
	case earlier != row.Server:
		return c.dispute(string(user.Text), row.line, fmt.Errorf("user %s is given two servers: %s here, and %s on line %d",
			userOf(&c.user), row.Server, earlier, user.Revision))
	case at == 0:
		c.user.Pool |= listsItself
	case len(c.user.Names) > locator.MaxUserIdentities:
		return fmt.Errorf("user %s has more than %d identities", userOf(&c.user), locator.MaxUserIdentities)
	default:
		c.user.Names = append(c.user.Names, records.Name{Text: key, Revision: uint64(row.line)})
	}
	return nil
}

func (c *claims) addLone(row parsedRow) (fresh bool, err error) {
	key := c.text("", row.Identity)
	rule, _ := rules.Parse(row.Identity) // it has been parsed before
	if rule != nil {
		key = c.text(records.RuleScheme, row.Identity)
	}
	if at := c.rows.Read(key, &c.other); at >= 0 {
		return false, c.compare(row, &c.other, at)
	}
	if rule != nil {
		if err := c.rules.Check(rule); err != nil {
			return false, err
		}
		c.rules.Put(rule)
	}
	c.other.Pool = c.poolFor(row.Server)
	c.other.Names = append(c.other.Names, records.Name{Text: key, Revision: uint64(row.line)})
	c.rows.Put(&c.other)
	return true, nil
}

// compare returns nil if a row says what an earlier one has said of its identity.
func (c *claims) compare(row parsedRow, earlier *records.Record, at int) error {
	server, line := c.serverOf(earlier), earlier.Names[at].Revision
	switch {
	case server != row.Server:
		return c.dispute(row.Identity, row.line, fmt.Errorf("%s is given two servers: %s here, and %s on line %d",
			row.Identity, row.Server, server, line))
	case string(userOf(earlier)) != row.User:
		return c.dispute(row.Identity, row.line, fmt.Errorf("%s is given two users: %q here, and %q on line %d",
			row.Identity, row.User, userOf(earlier), line))
	default:
		return nil
	}
}

func (c *claims) dispute(subject string, line int, cause error) error {
	if c.disputed[subject] == 0 && len(c.disputed) <= maxDisputed {
		c.disputed[strings.Clone(subject)] = line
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

// has reports whether the file has an identity, a user or a rule.
func (c *claims) has(canonical string) bool {
	return c.rows.Pool([]byte(canonical)) != 0 || c.rules.Len() > 0 && c.rows.Pool([]byte(records.RuleScheme+canonical)) != 0
}

// movesWhole reports whether the file puts all of a user, who now has these identities, on the server.
func (c *claims) movesWhole(user string, identities []string, server string) bool {
	isOnServer := func(pool uint32) bool { return pool != 0 && pool>>1 == c.numbers[server] }
	if pool := c.rows.Pool([]byte(identity.User + user)); pool&listsItself != 0 {
		return isOnServer(pool)
	}
	for _, id := range identities {
		if c.disputed[id] > 0 || !isOnServer(c.rows.Pool([]byte(id))) {
			return false
		}
	}
	return true
}

// all yields the good rows of one user after another, or a row that has no user. They are valid
// until the next, but their texts stay so.
func (c *claims) all(yield func([]parsedRow) bool) {
	var rows []parsedRow
	var texts strings.Builder
	keep := func(text []byte) string {
		const block = 64 << 10
		if texts.Cap()-texts.Len() < len(text) {
			texts.Reset()
			texts.Grow(block)
		}
		texts.Write(text)
		return texts.String()[texts.Len()-len(text):]
	}
	for r := range c.rows.Snapshot().All() {
		server, user := c.serverOf(r), keep(userOf(r))
		rows = rows[:0]
		for i, n := range r.Names {
			if i == 0 && user != "" && r.Pool&listsItself == 0 {
				continue
			}
			text := keep(bytes.TrimPrefix(n.Text, []byte(records.RuleScheme)))
			rows = append(rows, parsedRow{locator.Mapping{Identity: text, Server: server, User: user}, int(n.Revision)})
		}
		if !yield(rows) {
			return
		}
	}
}
