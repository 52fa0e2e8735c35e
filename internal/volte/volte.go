// Package volte makes up VoLTE subscribers for benchmarks, with the names that 3GPP TS 23.003 §13
// gives them, in the test network 001 01.
package volte

import (
	"bufio"
	"io"
	"strconv"
)

const (
	// MaxSubscribers have different numbers.
	MaxSubscribers = 1_000_000_000
	// HomeDomain is that of the private identity and of the temporary public one.
	HomeDomain = "ims.mnc001.mcc001.3gppnetwork.org"
	// PublicDomain is that of the number's SIP URI.
	PublicDomain = "ims.example.com"
	// IMSIDigits is the length of all IMSIs.
	IMSIDigits = 15
	// NumberDigits is that of all numbers.
	NumberDigits = 13

	servers = 16
)

// Subscriber counts from zero.
type Subscriber uint64

// The factors have no divisor in common with a power of ten. So they scatter the subscribers
// over all numbers, and neither of a subscriber's numbers says anything of the other.
const imsiFactor, numberFactor, serverFactor = 7_046_029_253, 618_033_989, 2_246_822_519

// AppendIMSI appends its digits.
func (s Subscriber) AppendIMSI(dst []byte) []byte {
	return appendAfter(dst, "00101", uint64(s)*imsiFactor, 1e10)
}

// AppendNumber appends the digits of its MSISDN.
func (s Subscriber) AppendNumber(dst []byte) []byte {
	return appendAfter(dst, "1555", uint64(s)*numberFactor, 1e9)
}

// appendAfter appends a prefix, and the remainder of a number with its leading zeros.
func appendAfter(dst []byte, prefix string, number, modulus uint64) []byte {
	last := len(prefix) - 1
	dst = append(dst, prefix[:last]...)
	at := len(dst)
	dst = strconv.AppendUint(dst, modulus+number%modulus, 10)
	dst[at] = prefix[last]
	return dst
}

// AppendServer appends the DiameterURI of its HSS.
func (s Subscriber) AppendServer(dst []byte) []byte {
	dst = appendAfter(dst, "aaa://hss", uint64(s)*serverFactor>>28%servers, 100)
	return append(dst, ".example.com"...)
}

// WriteFile writes so many subscribers from first on, one in each row, for 'slf map import'.
func WriteFile(w io.Writer, first Subscriber, count uint64) error {
	out := bufio.NewWriterSize(w, 1<<20)
	_, err := out.WriteString("IMPI,IMPU,IMPU2,MSISDN,IMSI,HSS\n")
	var imsi, number []byte
	for s := first; s < first+Subscriber(count) && err == nil; s++ {
		imsi, number = s.AppendIMSI(imsi[:0]), s.AppendNumber(number[:0])
		row := append(out.AvailableBuffer(), imsi...)
		row = append(append(row, "@"+HomeDomain+",sip:"...), imsi...)
		row = append(append(row, "@"+HomeDomain+",sip:+"...), number...)
		row = append(append(row, "@"+PublicDomain+","...), number...)
		row = append(append(row, ','), imsi...)
		row = s.AppendServer(append(row, ','))
		_, err = out.Write(append(row, '\n'))
	}
	if err != nil {
		return err
	}
	return out.Flush()
}
