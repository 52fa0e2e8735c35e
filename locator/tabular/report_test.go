package tabular

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func succeed() error { return nil }

func TestSkippingIsAdvisedOnlyForStrayRows(t *testing.T) {
	for _, c := range []struct {
		name    string
		rows    int
		cause   error
		advised bool
	}{
		{"a bad row among good ones", 2, errors.New("bad"), true},
		{"no good row", 1, errors.New("bad"), false},
		{"a row that a flag would settle", 2, fmt.Errorf("so %w", ErrGuess), false},
	} {
		report := Report{Rows: c.rows}
		report.Reject(1, c.cause)
		err := report.Run(ImportOptions{}, succeed, succeed, succeed)
		Fails(t, err, "nothing was written")
		Equal(t, c.name, strings.Contains(err.Error(), "--skip-invalid"), c.advised)
	}
}

func TestGiveUp(t *testing.T) {
	for _, c := range []struct {
		report      Report
		skip, stops bool
	}{
		{Report{Rows: 999, Invalid: 999}, false, false},
		{Report{Rows: 1999, Invalid: 1000}, false, true},
		{Report{Rows: 2000, Invalid: 1000}, false, false},
		{Report{Rows: 9_000_000, Invalid: maxInvalid}, false, true},
		{Report{Rows: 1000, Invalid: 1000}, true, false},
		{Report{Rows: 1000, Invalid: 1000, Written: true}, false, false},
	} {
		Equal(t, fmt.Sprintf("%+v", c), c.report.GiveUp(ImportOptions{SkipInvalid: c.skip}) != nil, c.stops)
	}
}

func TestAFailedWriteSaysHowFarItCame(t *testing.T) {
	report := Report{Rows: 10, Created: 10}
	err := report.Run(ImportOptions{}, succeed, succeed, func() error {
		report.Created, report.Unchanged = 3, 1
		return errors.New("no node")
	})
	Fails(t, err, "at least 4 of 10 rows were written", "no node")
}
