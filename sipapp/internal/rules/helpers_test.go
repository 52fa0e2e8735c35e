package rules

import (
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/diameter-slf/slf/peering/wire"
	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/sipapp/digest"
	"github.com/diameter-slf/slf/sipapp/internal/records"
	"github.com/diameter-slf/slf/sipapp/model"
)

const (
	home, work, other               = "sip:alice@example.com", "sip:alice@work.example", "sip:bob@example.com"
	east, west                      = "sip:east.example.com", "sip:west.example.com"
	password                        = "correct horse"
	now               model.Instant = 1_000_000_000
)

// situation changes a context in which the client "east" asks about alice, who is not registered.
type situation func(*Context)

func contextOf(situations ...situation) Context {
	user := &records.User{Account: records.Account{Realm: Realm, Subscriber: model.Subscriber{Name: "alice", AORs: []string{home, work}}}}
	user.HA1.Set(digest.MD5, Must(hex.DecodeString(digest.MD5.HA1("alice", Realm, password))))
	policy := Policy{Realm: Realm, Algorithm: digest.MD5, Qop: []string{digest.Auth, digest.AuthInt}, NonceLifetime: time.Minute}
	c := Context{Policy: policy, Now: now, Client: model.Client{Host: east}, User: user}
	for _, change := range situations {
		change(&c)
	}
	return c
}

func given(situations ...situation) []situation { return situations }

func nobody(c *Context)       { c.User = nil }
func unknownAOR(c *Context)   { c.Unknown = true }
func nameRequired(c *Context) { c.RequireUserName = true }
func forgetful(c *Context)    { c.ForgetServerName = true }
func overCx(c *Context)       { c.Client.Cx = true }
func barred(c *Context)       { c.User.Subscriber.Barred = true }
func withServices(c *Context) { c.User.Subscriber.UnregisteredServices = true }
func roamsTo(network string) situation {
	return func(c *Context) { c.User.Subscriber.VisitedNetworks = []string{network} }
}

func registeredAt(server string, aors ...string) situation {
	return func(c *Context) {
		c.User.State.Server, c.User.State.Registered = &model.Server{URI: server, Client: model.Client{Host: server}}, aors
	}
}

func assignedTo(server string) situation {
	return func(c *Context) {
		registeredAt(server)(c)
		c.User.State.Assigned = []string{home}
	}
}

func pending(p model.Pending) situation { return func(c *Context) { c.User.State.Pending = &p } }

var short = strings.NewReplacer(home, "home", work, "work", east, "east", west, "west")

// describe lists what a state has, in words.
func describe(s model.State) string {
	var words []string
	if s.Server != nil {
		words = append(words, "at", s.Server.URI)
	}
	if len(s.Registered) > 0 {
		words = append(append(words, "registered"), s.Registered...)
	}
	if len(s.Assigned) > 0 {
		words = append(append(words, "assigned"), s.Assigned...)
	}
	if s.Pending != nil {
		words = append(words, "pending", s.Pending.URI)
	}
	return short.Replace(strings.Join(words, " "))
}

func outcome(result wire.Result, details ...string) string {
	return strings.Join(strings.Fields(fmt.Sprint(uint32(result), " ", short.Replace(strings.Join(details, " ")))), " ")
}
