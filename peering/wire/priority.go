package wire

// Priority is a value of DRMP (RFC 7944). Where requests must be shed, those of the highest number go first.
type Priority uint32

// The priorities. A request without DRMP has the default.
const (
	HighestPriority Priority = 0
	DefaultPriority Priority = 10
	LowestPriority  Priority = 15
)

// Priority reads a DRMP. One that is absent or out of range gives the default.
func (a AVP) Priority() Priority {
	value, ok := a.Uint32()
	if !ok || Priority(value) > LowestPriority {
		return DefaultPriority
	}
	return Priority(value)
}

// Uint64 reads an Unsigned64; ok is false at any other size.
func (a AVP) Uint64() (v uint64, ok bool) {
	data := a.Data()
	if len(data) != 8 {
		return 0, false
	}
	return be.Uint64(data), true
}

// Uint64 returns an Unsigned64.
func Uint64(code Code, v uint64) AVP { return Text(code, be.AppendUint64(nil, v)) }
