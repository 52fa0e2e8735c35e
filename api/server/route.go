package server

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"reflect"
	"time"

	"github.com/diameter-slf/slf/api"
	"github.com/diameter-slf/slf/raftstore"
)

// route is one method and path of the API.
type route struct {
	pattern string
	access  access
	// parameters are the query parameters that it takes. Any other is an error.
	parameters []string
	serve      action
}

// action is what a route does. What it takes and gives is held against the OpenAPI file.
type action struct {
	run         func(*exchange) error
	body, reply content
}

type content struct {
	mediaTypes []string
	json       reflect.Type
}

func asJSON[T any]() content { return content{[]string{"application/json"}, reflect.TypeFor[T]()} }

// sending serves a function that writes the reply itself.
func sending(mediaType string, write func(*exchange) error) action {
	return action{reply: content{mediaTypes: []string{mediaType}}, run: func(x *exchange) error {
		x.writer.Header().Set("Content-Type", mediaType)
		return write(x)
	}}
}

// reading marks an action that reads the body itself.
func (a action) reading(mediaType string) action {
	a.body.mediaTypes = []string{mediaType}
	return a
}

// exchange is one request and its reply.
type exchange struct {
	*http.Request
	writer   http.ResponseWriter
	control  *http.ResponseController
	server   *Server
	caller   string
	query    url.Values
	started  bool // the reply has begun
	admitted int  // bytes taken from the server's budget
	// outcome is for the audit log. It is the reply, unless the route sets it.
	outcome []byte
}

var statusOf = map[raftstore.Class]int{
	raftstore.ErrInvalid:     http.StatusBadRequest,
	api.ErrUnauthorized:      http.StatusUnauthorized,
	api.ErrForbidden:         http.StatusForbidden,
	raftstore.ErrNotFound:    http.StatusNotFound,
	raftstore.ErrConflict:    http.StatusConflict,
	raftstore.ErrRefused:     http.StatusConflict,
	raftstore.ErrRevision:    http.StatusPreconditionFailed,
	raftstore.ErrUnavailable: http.StatusServiceUnavailable,
	raftstore.ErrDiskFull:    http.StatusInsufficientStorage,
}

func (s *Server) handler(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		if key := r.Header.Get("Idempotency-Key"); key != "" {
			r = r.WithContext(raftstore.WithRetryKey(r.Context(), key))
		}
		x := &exchange{Request: r, writer: w, control: http.NewResponseController(w), server: s}
		err := x.serve(rt)
		if err == nil {
			return
		} else if x.started { // the client must not take what it has for the whole
			panic(http.ErrAbortHandler)
		}
		failure := raftstore.Classify(err)
		switch failure.Class {
		case api.ErrUnauthorized:
			w.Header().Set("WWW-Authenticate", "Bearer")
		case raftstore.ErrUnavailable:
			w.Header().Set("Retry-After", retryAfterSeconds)
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(statusOf[failure.Class])
		_ = json.NewEncoder(x).Encode(api.ErrorReply{Error: failure}) // the client has gone
	}
}

func (x *exchange) serve(rt route) (err error) {
	if x.caller, err = x.server.authorize(x.Request, rt.access); err != nil {
		return err
	}
	defer func() {
		if x.admitted > 0 {
			x.server.bodies.Return(x.admitted)
		}
	}()
	if rt.access == admin {
		x.Request = x.WithContext(x.signed())
	}
	err = x.checkParameters(rt)
	if err == nil {
		err = x.runPatiently(rt.serve.run)
	}
	if rt.access == admin {
		x.audit(err)
	}
	return err
}

func (x *exchange) audit(err error) {
	const maxOutcome = 2048
	if x.flag("dry_run") && err == nil {
		return
	}
	outcome := slog.String("result", string(x.outcome[:min(len(x.outcome), maxOutcome)]))
	if err != nil {
		outcome = slog.String("error", err.Error())
	}
	x.server.config.Audit.LogAttrs(context.Background(), slog.LevelInfo, "audit", slog.String("who", x.caller),
		slog.String("from", x.RemoteAddr), slog.String("method", x.Method), slog.String("path", x.URL.Path), outcome)
}

// Write sends part of the reply to a client that keeps reading.
func (x *exchange) Write(b []byte) (int, error) {
	x.started = true
	_ = x.control.SetWriteDeadline(time.Now().Add(clientPatience)) // a closed connection fails the Write
	defer func() { _ = x.control.SetWriteDeadline(time.Time{}) }()
	return x.writer.Write(b)
}

// Read takes part of the body from a client that keeps sending.
func (x *exchange) Read(b []byte) (int, error) {
	_ = x.control.SetReadDeadline(time.Now().Add(clientPatience)) // a closed connection fails the Read
	defer func() { _ = x.control.SetReadDeadline(time.Time{}) }()
	return x.Body.Read(b)
}

// body lets only so many large ones be worked on at once. Hundreds of batches that
// were parsed side by side would take the processors from look-ups and leases.
func (x *exchange) body(buffer *bytes.Buffer) ([]byte, error) {
	buffer.Reset()
	_, err := buffer.ReadFrom(io.LimitReader(x, maxBody+1))
	body := buffer.Bytes()
	if err == nil && len(body) > maxBody {
		err = fmt.Errorf("it is longer than %d bytes", maxBody)
	}
	if err != nil {
		return nil, raftstore.ErrInvalid.Errorf("the request's body: %v", err)
	}
	if len(body) > smallBody {
		if !x.server.bodies.Take(x.Context(), len(body)) {
			return nil, raftstore.ErrUnavailable.Errorf("nothing was done: the node is busy with %d MiB of other requests",
				maxBodiesAtWork>>20)
		}
		x.admitted = len(body)
	}
	return body, nil
}

// replying serves a function's result as JSON.
func replying[Reply any](f func(*exchange) (Reply, error)) action {
	return action{reply: asJSON[Reply](), run: func(x *exchange) error {
		reply, err := f(x)
		if err != nil {
			return err
		}
		text, err := json.Marshal(reply)
		if err != nil {
			return err
		} else if x.outcome == nil {
			x.outcome = text
		}
		x.writer.Header().Set("Content-Type", "application/json")
		_, _ = x.Write(append(text, '\n')) // the work is done, whether or not the client hears of it
		return nil
	}}
}

// taking is replying for a function that takes a JSON body.
func taking[Body, Reply any](f func(*exchange, Body) (Reply, error)) action {
	a := replying(func(x *exchange) (reply Reply, err error) {
		text, err := x.body(new(bytes.Buffer))
		if err != nil {
			return reply, err
		}
		var body Body
		if len(text) > 0 {
			if err := decodeStrictly(text, &body); err != nil {
				return reply, raftstore.ErrInvalid.Errorf("the request's body: %v", err)
			}
		}
		return f(x, body)
	})
	a.body = asJSON[Body]()
	return a
}
