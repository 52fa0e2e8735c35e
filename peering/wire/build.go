package wire

import "net/netip"

// AppendHeader starts a message. Seal it once its AVPs are appended.
func AppendHeader(dst []byte, h Header) []byte {
	dst = be.AppendUint64(dst, Version<<56|uint64(h.Flags)<<24|uint64(h.Command&MaxLen))
	dst = be.AppendUint32(dst, uint32(h.Application))
	return be.AppendUint64(dst, uint64(h.HopByHop)<<32|uint64(h.EndToEnd))
}

// Seal writes the length of a whole message into its header.
func Seal(message []byte) Message {
	be.PutUint32(message, Version<<24|uint32(len(message))&MaxLen)
	return message
}

// appendAVPHeader sets the M and V bits as the AVP's definition demands.
func appendAVPHeader(dst []byte, code Code, dataLen int) []byte {
	var flags uint64
	if code.mandatory() {
		flags = avpFlagMandatory
	}
	if code.Vendor() == 0 {
		return be.AppendUint64(dst, uint64(code)<<32|flags<<24|uint64(avpHeaderLen+dataLen))
	}
	dst = be.AppendUint64(dst, uint64(code)<<32|(flags|avpFlagVendor)<<24|uint64(avpVendorHeaderLen+dataLen))
	return be.AppendUint32(dst, uint32(code.Vendor()))
}

func appendPadding(dst []byte, dataLen int) []byte {
	return be.AppendUint32(dst, 0)[:len(dst)+(-dataLen&3)]
}

// AppendText appends an OctetString or a type derived from it.
func AppendText[T ~string | ~[]byte](dst []byte, code Code, data T) []byte {
	dst = appendAVPHeader(dst, code, len(data))
	return appendPadding(append(dst, data...), len(data))
}

// AppendUint32 appends an Unsigned32 or Enumerated.
func AppendUint32[T ~uint32](dst []byte, code Code, v T) []byte {
	return be.AppendUint32(appendAVPHeader(dst, code, 4), uint32(v))
}

// AppendAVP appends an AVP as it is, flags included. Nil appends nothing.
func AppendAVP(dst []byte, avp AVP) []byte {
	return appendPadding(append(dst, avp...), len(avp))
}

// AppendGroup appends a Grouped AVP.
func AppendGroup(dst []byte, code Code, members ...AVP) []byte {
	size := 0
	for _, member := range members {
		size += (len(member) + 3) &^ 3
	}
	dst = appendAVPHeader(dst, code, size)
	for _, member := range members {
		dst = AppendAVP(dst, member)
	}
	return dst
}

// Text returns an OctetString or a type derived from it.
func Text[T ~string | ~[]byte](code Code, data T) AVP {
	dst := make([]byte, 0, avpVendorHeaderLen+len(data))
	return append(appendAVPHeader(dst, code, len(data)), data...)
}

// OptionalText is Text, but returns nil for empty data.
func OptionalText[T ~string | ~[]byte](code Code, data T) AVP {
	if len(data) == 0 {
		return nil
	}
	return Text(code, data)
}

// Uint32 returns an Unsigned32 or Enumerated.
func Uint32[T ~uint32](code Code, v T) AVP {
	return AppendUint32(make([]byte, 0, avpVendorHeaderLen+4), code, v)
}

// Group returns a Grouped AVP. Nil members are left out.
func Group(code Code, members ...AVP) AVP { return AppendGroup(nil, code, members...) }

// IANA address families (RFC 6733 §4.3.1).
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// Address returns an AVP of type Address.
func Address(code Code, ip netip.Addr) AVP {
	family := byte(familyIPv6)
	if ip = ip.Unmap(); ip.Is4() {
		family = familyIPv4
	}
	return Text(code, append([]byte{0, family}, ip.AsSlice()...))
}

// Address reads an AVP of type Address that holds an IP address.
func (a AVP) Address() (netip.Addr, bool) {
	data := a.Data()
	if len(data) < 2 || data[0] != 0 {
		return netip.Addr{}, false
	}
	ip, ok := netip.AddrFromSlice(data[2:])
	return ip, ok && (data[1] == familyIPv4 && ip.Is4() || data[1] == familyIPv6 && ip.Is6())
}

// NewMessage returns a sealed message. Nil AVPs are left out.
func NewMessage(h Header, avps ...AVP) Message {
	size := HeaderLen + 4
	for _, avp := range avps {
		size += len(avp) + 3
	}
	dst := AppendHeader(make([]byte, 0, size), h)
	for _, avp := range avps {
		dst = AppendAVP(dst, avp)
	}
	return Seal(dst)
}

// Join returns the AVPs one after the other, each with its padding.
func Join(avps ...AVP) (joined AVPs) {
	for _, avp := range avps {
		joined = AppendAVP(joined, avp)
	}
	return joined
}
