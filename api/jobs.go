package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/diameter-slf/slf/locator"
)

// StartJob has a locator move users. If the same job is running, it returns that. It fails
// with ErrRefused if the locator cannot run it, though shards.Directory.Move may.
func (c *Client) StartJob(ctx context.Context, job locator.JobRequest) (locator.Job, error) {
	return call[locator.Job](ctx, c, withJSON(http.MethodPost, "/v1/jobs", job))
}

// Jobs lists a locator's jobs, the latest first.
func (c *Client) Jobs(ctx context.Context) ([]locator.Job, error) {
	return call[[]locator.Job](ctx, c, get("/v1/jobs", nil))
}

// Job returns one.
func (c *Client) Job(ctx context.Context, id locator.JobID) (locator.Job, error) {
	return call[locator.Job](ctx, c, get(fmt.Sprint("/v1/jobs/", id), nil))
}

// CancelJob ends a running job. The users that it has moved stay where they are.
func (c *Client) CancelJob(ctx context.Context, id locator.JobID) (locator.Job, error) {
	return call[locator.Job](ctx, c, request{method: http.MethodPost, path: fmt.Sprint("/v1/jobs/", id, "/cancel")})
}
