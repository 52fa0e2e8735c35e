package wire

import "math"

// Fault is what is wrong with a request, in the terms of its error answer.
type Fault struct {
	Result Result
	// Failed goes into Failed-AVP. It may be empty.
	Failed []AVP
	// Reason goes into Error-Message.
	Reason string
}

// NewFault returns a fault about the given AVPs.
func NewFault(result Result, reason string, failed ...AVP) *Fault {
	return &Fault{Result: result, Failed: failed, Reason: reason}
}

// Missing returns the fault for a required AVP that is absent.
func Missing(code Code) *Fault {
	return NewFault(MissingAVP, "a required AVP is missing", Example(code))
}

// Example returns an AVP with a zero-filled payload of the least length, as a
// Failed-AVP shows a missing or cut-off one (RFC 6733 §7.5).
func Example(code Code) AVP { return Text(code, make([]byte, code.minDataLen())) }

func (f *Fault) Error() string { return f.Result.String() + ": " + f.Reason }

// AVPs returns the Error-Message and Failed-AVP that report the fault.
func (f *Fault) AVPs() []AVP {
	avps := []AVP{OptionalText(ErrorMessage, f.Reason)}
	if len(f.Failed) > 0 {
		avps = append(avps, Group(FailedAVP, f.Failed...))
	}
	return avps
}

// Validate checks the length and vendor field of every AVP, and enters known
// groups to a depth of at most nesting. It accepts AVPs that it does not know.
func (s AVPs) Validate(nesting int) *Fault {
	for len(s) > 0 {
		var avp AVP
		if avp, s = s.Next(); avp == nil {
			return s.LengthFault()
		}
		if fault := avp.Validate(nesting); fault != nil {
			return fault
		}
	}
	return nil
}

// LengthFault is the fault of a run at whose start Next has failed.
func (s AVPs) LengthFault() *Fault {
	header := make(AVP, avpVendorHeaderLen)
	copy(header, s)
	return NewFault(InvalidAVPLength, "an AVP's length does not fit its header or its container", Example(header.Code()))
}

// Validate is AVPs.Validate for one AVP.
func (a AVP) Validate(nesting int) *Fault {
	code := a.Code()
	switch {
	case a.HasVendor() && code.Vendor() == 0: // RFC 6733 §4.1.1
		return NewFault(InvalidAVPBits, "the V bit is set but the vendor is zero", a)
	case !code.Grouped():
		return nil
	case nesting == 0:
		return NewFault(InvalidAVPValue, "groups are nested too deeply", Example(code))
	default:
		return a.Members().Validate(nesting - 1)
	}
}

// Unbounded is the Max of a Rule for an AVP that may repeat freely.
const Unbounded = math.MaxInt

// Rule says how often an AVP may occur (RFC 6733 §3.2).
type Rule struct {
	Code     Code
	Min, Max int
}

// Grammar is the rules of one command or group.
type Grammar []Rule

// Check returns the first breach of the grammar, or of an AVP's fixed size.
// AVPs that the grammar does not name are accepted.
func (g Grammar) Check(avps AVPs) *Fault {
	var few [32]int
	counts := append(few[:0], make([]int, len(g))...)
	for avp := range avps.All() {
		code := avp.Code()
		if code.minDataLen() == 4 && len(avp.Data()) != 4 {
			return NewFault(InvalidAVPLength, "a 32-bit AVP has another size", avp)
		}
		for i, rule := range g {
			if rule.Code != code {
				continue
			}
			if counts[i]++; counts[i] > rule.Max {
				return NewFault(AVPOccursTooManyTimes, "an AVP occurs too often", avp)
			}
		}
	}
	for i, rule := range g {
		if counts[i] < rule.Min {
			return Missing(rule.Code)
		}
	}
	return nil
}
