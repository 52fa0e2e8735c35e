package budget

import (
	"context"
	"testing"
	"time"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func TestBudget(t *testing.T) {
	b := New(10, time.Millisecond)
	Equal(t, "within it", b.Take(t.Context(), 6), true)
	Equal(t, "beyond it", b.Take(t.Context(), 5), false)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	Equal(t, "a caller that has gone", b.Take(gone, 5), false)
	Equal(t, "refusals", b.Refused(), 1)
	b.Return(6)
	Equal(t, "more than all of it", b.Take(t.Context(), 50), true)
	Equal(t, "in use", b.Used(), 10)
	b.Return(50)
	Equal(t, "in use afterwards", b.Used(), 0)
}
