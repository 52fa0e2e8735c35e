package demo

import (
	"context"
	_ "embed" // the sample table
	"errors"
	"io"
)

//go:embed sample.csv
var sample string

// Run gives the tour, and if stay is set keeps its nodes up until ctx ends.
func Run(ctx context.Context, out io.Writer, stay bool) error {
	s, err := newStage(ctx, out)
	if err != nil {
		return err
	}
	locator := s.plan("locator", "sl1.example.com", 0)
	s.sayf("Starting a locator, and giving it this table:\n\n%s", sample)
	s.start(locator)
	s.write("sample.csv", sample)
	s.run("map", "import", "sample.csv", "--api", locator.api)
	s.run("query", "lir", "sip:alice@example.com", "--peer", locator.uri(), "--no-follow", "--expect", "3006")
	if stay && s.err == nil {
		s.sayf("\nThe locator stays up until you press Ctrl-C. Try:\n\n  %s map get tel:+442079460000 --api %s", s.binary, locator.api)
		<-ctx.Done()
	}
	return errors.Join(s.err, s.close())
}
