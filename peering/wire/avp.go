package wire

import "iter"

const (
	avpHeaderLen       = 8
	avpVendorHeaderLen = 12

	avpFlagVendor    = 0x80
	avpFlagMandatory = 0x40
)

// Vendor is an IANA enterprise number.
type Vendor uint32

// Code names an AVP by vendor (upper half) and number (lower half), so that a
// vendor's AVP never passes for the base AVP with the same number.
type Code uint64

// VendorCode returns the code of a vendor's AVP.
func VendorCode(vendor Vendor, number uint32) Code { return Code(vendor)<<32 | Code(number) }

// Vendor returns the code's vendor, which is zero for the IETF's AVPs.
func (c Code) Vendor() Vendor { return Vendor(c >> 32) }

// Number returns the code within its vendor's space.
func (c Code) Number() uint32 { return uint32(c) }

// AVP is one encoded AVP without its padding. Nil stands for an absent AVP,
// whose data is empty.
type AVP []byte

// HasVendor reports whether the V bit is set.
func (a AVP) HasVendor() bool { return a[4]&avpFlagVendor != 0 }

func (a AVP) headerLen() int {
	if a.HasVendor() {
		return avpVendorHeaderLen
	}
	return avpHeaderLen
}

// Code returns the AVP's vendor and number.
func (a AVP) Code() Code {
	code := Code(be.Uint32(a))
	if a.HasVendor() {
		code |= Code(be.Uint32(a[8:])) << 32
	}
	return code
}

// Mandatory reports whether the M bit is set.
func (a AVP) Mandatory() bool { return a[4]&avpFlagMandatory != 0 }

// Data returns the payload, which shares the message's memory.
func (a AVP) Data() []byte {
	if a == nil {
		return nil
	}
	return a[a.headerLen():]
}

// Text returns a copy of the payload.
func (a AVP) Text() string { return string(a.Data()) }

// Uint32 reads an Unsigned32 or Enumerated; ok is false at any other size.
func (a AVP) Uint32() (v uint32, ok bool) {
	data := a.Data()
	if len(data) != 4 {
		return 0, false
	}
	return be.Uint32(data), true
}

// Members reads the payload as a group.
func (a AVP) Members() AVPs { return AVPs(a.Data()) }

// AVPs is a run of encoded AVPs: a message's body or a group's payload.
type AVPs []byte

// Next splits off the first AVP. It returns nil and the run unchanged if the
// run is empty or the AVP's length is invalid.
func (s AVPs) Next() (AVP, AVPs) {
	if len(s) < avpHeaderLen {
		return nil, s
	}
	n := int(be.Uint32(s[4:]) & MaxLen)
	if n < AVP(s).headerLen() || n > len(s) {
		return nil, s
	}
	return AVP(s[:n:n]), s[min((n+3)&^3, len(s)):]
}

// All yields each AVP up to the end or the first invalid length.
func (s AVPs) All() iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for avp, rest := s.Next(); avp != nil && yield(avp); {
			avp, rest = rest.Next()
		}
	}
}

// Each yields the AVPs that have this code.
func (s AVPs) Each(code Code) iter.Seq[AVP] {
	return func(yield func(AVP) bool) {
		for avp := range s.All() {
			if avp.Code() == code && !yield(avp) {
				return
			}
		}
	}
}

// Find returns the first AVP with this code, or nil. It does not enter groups.
func (s AVPs) Find(code Code) AVP {
	for avp, rest := s.Next(); avp != nil; avp, rest = rest.Next() {
		if avp.Code() == code {
			return avp
		}
	}
	return nil
}
