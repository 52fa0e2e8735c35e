// Package api is the client of a node's HTTP API.
//
// Errors that a node reports are *raftstore.Failure, so errors.Is tells their class.
package api

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/diameter-slf/slf/internal/pace"
	"github.com/diameter-slf/slf/locator"
	"github.com/diameter-slf/slf/raftstore"
)

// ErrUnauthorized is a missing or unknown token, and ErrForbidden a request that
// the token, or the lack of one, does not allow.
const (
	ErrUnauthorized raftstore.Class = "unauthorized"
	ErrForbidden    raftstore.Class = "forbidden"
)

// DefaultPatience is how long a client retries while nodes are unavailable.
const DefaultPatience = 10 * time.Second

const (
	retryPause  = 50 * time.Millisecond
	dialTimeout = 3 * time.Second
	// A node that has never answered is more likely a wrong address than a restart.
	firstContact = 2 * time.Second
	// A node gives up on a write sooner than this, unless it is frozen.
	attemptTimeout = time.Minute
	maxReply       = 256 << 20
)

// Config describes a client.
type Config struct {
	// Addresses are nodes of one cluster, as host:port or as http:// or https://
	// URLs. The client moves on to the next when one is unavailable.
	Addresses []string
	// Token is sent as a bearer token.
	Token string
	// TLS, if set, also makes https the scheme of an address that has none.
	TLS *tls.Config
	// Insecure allows sending the token without TLS to a host off loopback.
	Insecure bool
	// Patience defaults to DefaultPatience. A negative one never retries.
	Patience time.Duration
	// Renewed, if set, gives the Token and TLS that are in force now. It must not turn TLS on or off.
	Renewed func() (string, *tls.Config)
}

// Client is safe for concurrent use. A write that it retries is applied once, and
// so is one that its caller repeats under raftstore.WithRetryKey.
type Client struct {
	config  Config
	bases   []string
	http    *http.Client
	current atomic.Uint32
	reached atomic.Bool
}

// NewClient checks the configuration, and connects to nothing yet.
func NewClient(config Config) (*Client, error) {
	if len(config.Addresses) == 0 {
		return nil, errors.New("no API address is given")
	}
	config.Patience = cmp.Or(config.Patience, DefaultPatience)
	c := &Client{config: config, http: &http.Client{
		Transport:     config.transport(),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for _, address := range config.Addresses {
		base, err := config.baseURL(address)
		if err != nil {
			return nil, err
		}
		c.bases = append(c.bases, base)
	}
	return c, nil
}

func (c Config) transport() *http.Transport {
	dialer := &net.Dialer{Timeout: dialTimeout}
	t := &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: c.TLS, TLSHandshakeTimeout: dialTimeout,
		MaxIdleConnsPerHost: 128, IdleConnTimeout: time.Minute, DisableCompression: true,
	}
	if c.Renewed != nil && c.TLS != nil {
		t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			_, current := c.Renewed()
			return (&tls.Dialer{NetDialer: dialer, Config: current}).DialContext(ctx, network, address)
		}
	}
	return t
}

func (c Config) token() string {
	if c.Renewed == nil {
		return c.Token
	}
	token, _ := c.Renewed()
	return token
}

func (c Config) baseURL(address string) (string, error) {
	if !strings.Contains(address, "://") {
		if c.TLS != nil {
			address = "https://" + address
		} else {
			address = "http://" + address
		}
	}
	u, err := url.Parse(strings.TrimSuffix(address, "/"))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" {
		return "", errors.New("an API address is HOST:PORT, http://HOST:PORT or https://HOST:PORT")
	}
	if c.Token != "" && u.Scheme == "http" && !c.Insecure && !raftstore.IsLoopback(net.JoinHostPort(u.Hostname(), "0")) {
		return "", fmt.Errorf("the token would cross the network to %s in clear text; use https://, or allow it with --insecure", u.Host)
	}
	return u.String(), nil
}

// String gives the addresses.
func (c *Client) String() string { return strings.Join(c.config.Addresses, ",") }

// Close drops idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// request is one call of the API.
type request struct {
	method, path string
	query        url.Values
	contentType  string
	body         []byte
	// upload is a body that can be sent only once.
	upload io.Reader
	// long has no limit on its time.
	long bool
	// patience is what is left of the client's.
	patience time.Duration
}

func get(path string, query url.Values) request {
	return request{method: http.MethodGet, path: path, query: query}
}

func withJSON[T any](method, path string, body T) request {
	text, _ := json.Marshal(body) // the API's types cannot fail
	return request{method: method, path: path, contentType: "application/json", body: text}
}

// call decodes the reply as JSON.
func call[T any](ctx context.Context, c *Client, r request) (reply T, err error) {
	err = c.do(ctx, r, func(body io.Reader) error { return json.NewDecoder(io.LimitReader(body, maxReply)).Decode(&reply) })
	return reply, err
}

// download copies the reply to w. It is not retried once it has begun.
func (c *Client) download(ctx context.Context, r request, w io.Writer) error {
	r.long = true
	return c.do(ctx, r, func(body io.Reader) error {
		_, err := io.Copy(w, body)
		return err
	})
}

func (c *Client) do(ctx context.Context, r request, read func(io.Reader) error) error {
	key, start := cmp.Or(raftstore.RetryKey(ctx), rand.Text()), time.Now()
	for tries := 1; ; tries++ {
		node := c.current.Load()
		r.patience = c.config.Patience - time.Since(start)
		retry, err := c.attempt(ctx, c.bases[int(node)%len(c.bases)], key, r, read)
		patience := c.config.Patience
		if !c.reached.Load() && patience == DefaultPatience {
			patience = firstContact
		}
		if !retry || r.upload != nil || ctx.Err() != nil || tries >= len(c.bases) && time.Since(start) > patience {
			return err
		}
		c.current.CompareAndSwap(node, node+1)
		if tries%len(c.bases) == 0 && !pace.Pause(ctx, retryPause) {
			return err
		}
	}
}

func (c *Client) attempt(ctx context.Context, base, key string, r request, read func(io.Reader) error) (retry bool, err error) {
	if !r.long {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, attemptTimeout)
		defer cancel()
	}
	target := base + r.path
	if len(r.query) > 0 {
		target += "?" + r.query.Encode()
	}
	out, err := http.NewRequestWithContext(ctx, r.method, target, cmp.Or[io.Reader](r.upload, bytes.NewReader(r.body)))
	if err != nil {
		return false, err
	}
	c.setHeaders(ctx, out.Header, key, r)
	response, err := c.http.Do(out)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return false, fmt.Errorf("%s: %w", base, errors.Unwrap(err))
	} else if err != nil {
		return true, raftstore.ErrUnavailable.Errorf("cannot reach a node at %s: %v", base, explainSilence(errors.Unwrap(err)))
	}
	defer func() {
		_, _ = io.CopyN(io.Discard, response.Body, 1<<10) // reaching the end keeps the connection
		_ = response.Body.Close()
	}()
	c.reached.Store(true)
	if response.StatusCode != http.StatusOK {
		err := failureOf(base, response)
		return errors.Is(err, raftstore.ErrUnavailable), err
	}
	if err := read(response.Body); err != nil {
		return !r.long, fmt.Errorf("the reply of %s: %w", base, err)
	}
	return false, nil
}

// PatienceHeader asks a node to give up a write after so many milliseconds, if it then knows of no leader.
const PatienceHeader = "Slf-Patience"

func (c *Client) setHeaders(ctx context.Context, header http.Header, key string, r request) {
	header.Set("Idempotency-Key", key)
	if r.contentType != "" {
		header.Set("Content-Type", r.contentType)
	}
	if task := taskHeader(locator.TaskOf(ctx)); task != "" {
		header.Set(TaskHeader, task)
	}
	if r.method != http.MethodGet && c.config.Patience > 0 && c.config.Patience != DefaultPatience {
		header.Set(PatienceHeader, strconv.FormatInt(max(r.patience.Milliseconds(), 0), 10))
	}
	if token := c.config.token(); token != "" {
		header.Set("Authorization", "Bearer "+token)
	}
}

// explainSilence is for a port at which something listens that speaks no HTTP.
func explainSilence(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || strings.Contains(err.Error(), "malformed HTTP") {
		return fmt.Errorf("the connection ended with no HTTP answer (%w); is that a Diameter or Raft port, and not the API's, such as 8868?", err)
	}
	return err
}

// ErrorReply is the body of every reply whose status is not 200.
type ErrorReply struct {
	Error *raftstore.Failure `json:"error"`
}

func failureOf(base string, response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // the status alone will do
	var reply ErrorReply
	if json.Unmarshal(body, &reply) == nil && reply.Error != nil {
		return reply.Error
	}
	return fmt.Errorf("%s answered %s: %.100q", base, response.Status, bytes.TrimSpace(body))
}
