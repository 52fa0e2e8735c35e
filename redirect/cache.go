package redirect

import (
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/diameter-slf/slf/peering"
	"github.com/diameter-slf/slf/peering/wire"
	"github.com/diameter-slf/slf/redirect/internal/follow"
	"github.com/diameter-slf/slf/redirect/internal/subject"
)

const (
	maxKeyLen           = 1024
	maxUnreachableHosts = 4096
)

// precedence is the order of RFC 6733 §6.13, up to ALL_HOST, which comes last.
var precedence = []wire.Usage{wire.AllSession, wire.AllUser, wire.RealmAndApplication, wire.AllRealm, wire.AllApplication}

type cacheKey struct {
	usage wire.Usage
	name  string
	app   wire.Application
	host  peering.URI
}

// requestKeys is what a request can be cached by.
type requestKeys struct {
	session, user, realm string
	app                  wire.Application
}

func keysOf(request wire.Message) requestKeys {
	var scanned subject.Request
	scanned.Scan(request)
	keys := requestKeys{session: request.Find(wire.SessionID).Text(), realm: strings.ToLower(scanned.DestinationRealm.Text()), app: request.Application()}
	if name := scanned.UserName.Data(); len(name) > 0 {
		keys.user = "user:" + string(name)
	} else if canonical, _, err := scanned.Subject.Forms(nil); err == nil {
		keys.user = string(canonical)
	}
	return keys
}

// key reports false if the request cannot be cached by that usage.
func (k requestKeys) key(usage wire.Usage, from peering.URI) (cacheKey, bool) {
	key := cacheKey{usage: usage}
	switch usage {
	case wire.AllSession:
		key.name = k.session
	case wire.AllUser:
		if k.user != "" { // one name may be different users in different realms
			key.name = k.realm + " " + k.user
		}
	case wire.RealmAndApplication:
		key.name, key.app = k.realm, k.app
	case wire.AllRealm:
		key.name = k.realm
	case wire.AllApplication:
		return cacheKey{usage: usage, app: k.app}, true
	case wire.AllHost:
		return cacheKey{usage: usage, host: from}, true
	case wire.DontCache:
	}
	return key, key.name != "" && len(key.name) <= maxKeyLen
}

type cachedRoute struct {
	hosts   []peering.URI
	added   time.Time
	expires time.Time
}

// cache is nil where nothing is cached.
type cache struct {
	routes *lru.Cache[cacheKey, cachedRoute]
	// A host that could not be reached drops out of all routes older than that
	// (RFC 6733 §6.14), without a walk through them.
	failed *lru.Cache[peering.URI, time.Time]
}

func newCache(size int) *cache {
	routes, err := lru.New[cacheKey, cachedRoute](size)
	if err != nil { // the size is not positive
		return nil
	}
	failed, _ := lru.New[peering.URI, time.Time](maxUnreachableHosts)
	return &cache{routes, failed}
}

func (c *cache) add(keys requestKeys, r follow.Redirect) {
	if key, ok := keys.key(r.Usage, r.From); c != nil && ok && r.Lifetime > 0 {
		now := time.Now()
		c.routes.Add(key, cachedRoute{r.Hosts, now, now.Add(r.Lifetime)})
	}
}

func (c *cache) find(keys requestKeys, locators []peering.URI) (cacheKey, []peering.URI) {
	if c == nil {
		return cacheKey{}, nil
	}
	for _, usage := range precedence {
		if key, ok := keys.key(usage, peering.URI{}); ok {
			if hosts := c.hosts(key); hosts != nil {
				return key, hosts
			}
		}
	}
	for _, locator := range locators {
		key, _ := keys.key(wire.AllHost, locator)
		if hosts := c.hosts(key); hosts != nil {
			return key, hosts
		}
	}
	return cacheKey{}, nil
}

func (c *cache) hosts(key cacheKey) []peering.URI {
	route, found := c.routes.Get(key)
	if !found {
		return nil
	}
	hosts := slices.DeleteFunc(slices.Clone(route.hosts), func(host peering.URI) bool {
		failedAt, failed := c.failed.Peek(host)
		return failed && !failedAt.Before(route.added)
	})
	if len(hosts) == 0 || time.Now().After(route.expires) {
		c.forget(key)
		return nil
	}
	return hosts
}

func (c *cache) forget(key cacheKey) { c.routes.Remove(key) }

func (c *cache) unreachable(host peering.URI) {
	if c != nil {
		c.failed.Add(host, time.Now())
	}
}
