package server

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/internal/textfile"
)

const minTokenLen, maxTokenFile = 16, 1 << 20

// Token is a bearer token, and whose it is for the audit log.
type Token struct{ Name, Secret string }

// Tokens are those that the API accepts. With none, it asks for none.
type Tokens struct{ Admin, Read []Token }

// ReadTokens reads a file with a token on each line, each after an optional
// name and a space. An empty path gives none.
func ReadTokens(path string) ([]Token, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path, maxTokenFile)
	if err != nil {
		return nil, err
	}
	var tokens []Token
	for line, words := range textfile.Words(text) {
		token := Token{Secret: words[len(words)-1]}
		if len(words) == 2 {
			token.Name = words[0]
		}
		if len(words) > 2 || len(token.Secret) < minTokenLen || strings.ContainsFunc(token.Secret, func(r rune) bool { return r < '!' || r > '~' }) {
			return nil, fmt.Errorf("%s, line %d: want [NAME] TOKEN, with a token of at least %d printable ASCII characters", path, line, minTokenLen)
		}
		tokens = append(tokens, token)
	}
	if len(tokens) == 0 {
		return nil, fmt.Errorf("%s holds no token", path)
	}
	return tokens, nil
}

// access is what a route asks of its caller.
type access int

const (
	anyone access = iota
	reader
	admin
)

func holder(tokens []Token, secret string) (name string, found bool) {
	given := sha256.Sum256([]byte(secret))
	for _, token := range tokens {
		if want := sha256.Sum256([]byte(token.Secret)); subtle.ConstantTimeCompare(given[:], want[:]) == 1 {
			return token.Name, true
		}
	}
	return "", false
}

// authorize returns the caller's name.
func (s *Server) authorize(r *http.Request, need access) (string, error) {
	tokens := s.tokens.Load()
	if len(tokens.Admin) == 0 {
		return "anonymous", s.refuseBrowsers(r, need)
	} else if need == anyone {
		return "anonymous", nil
	}
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", api.ErrUnauthorized.Errorf("this API needs a token: pass --token-file, or set SLF_TOKEN")
	}
	if name, found := holder(tokens.Admin, secret); found {
		return cmp.Or(name, "admin"), nil
	}
	name, found := holder(tokens.Read, secret)
	switch name = cmp.Or(name, "reader"); {
	case !found:
		return "", api.ErrUnauthorized.Errorf("the token is not known")
	case need == admin:
		return name, api.ErrForbidden.Errorf("this needs an admin token, and that one is read-only")
	default:
		return name, nil
	}
}

// refuseBrowsers keeps a web page, which any user of this machine may have open,
// from using an API that has no token to protect it.
func (s *Server) refuseBrowsers(r *http.Request, need access) error {
	if s.loopback && !s.isOwnName(r.Host) { // as after DNS rebinding
		return api.ErrForbidden.Errorf("the Host header %.100q does not name this machine's loopback", r.Host)
	}
	site := r.Header.Get("Sec-Fetch-Site")
	foreign := site != "" && site != "same-origin" && site != "none"
	if origin := r.Header.Get("Origin"); origin != "" {
		parsed, err := url.Parse(origin)
		foreign = foreign || err != nil || parsed.Host != r.Host
	}
	if foreign && need != anyone {
		return api.ErrForbidden.Errorf("requests from other sites' pages are refused")
	}
	return nil
}

func (s *Server) isOwnName(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	ip, _ := netip.ParseAddr(host)
	configured, _, _ := net.SplitHostPort(s.config.Address)
	return ip.IsLoopback() || strings.EqualFold(host, "localhost") || strings.EqualFold(host, configured)
}
