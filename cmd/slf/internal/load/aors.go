package load

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
)

const maxListed = 10_000_000

// AORs appends one at random.
type AORs func(dst []byte) []byte

// Numbered returns the AORs in which a number below count fills the pattern's
// run of #. With a count of zero it is any that fits.
func Numbered(pattern string, count uint64) (AORs, error) {
	const maxDigits = 18
	first, digits := strings.IndexByte(pattern, '#'), strings.Count(pattern, "#")
	most := uint64(math.Pow10(min(digits, maxDigits)))
	if digits > maxDigits || digits > 0 && strings.LastIndexByte(pattern, '#') != first+digits-1 || count > most {
		return nil, fmt.Errorf("%q must have one run of up to %d #, with room for %d numbers", pattern, maxDigits, count)
	} else if count == 0 {
		count = most
	}
	return func(dst []byte) []byte {
		at := len(dst) + first
		dst = append(dst, pattern...)
		for n, i := rand.Uint64N(count), digits-1; i >= 0; n, i = n/10, i-1 {
			dst[at+i] = '0' + byte(n%10)
		}
		return dst
	}, nil
}

// Listed returns the AORs of a file that has one on each line.
func Listed(file io.Reader) (AORs, error) {
	var text []byte
	ends, lines := []int{0}, bufio.NewScanner(file)
	for lines.Scan() {
		if aor := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")); strings.ContainsRune(aor, 0) || len(ends) > maxListed {
			return nil, fmt.Errorf("the list must be UTF-8 text with up to %d AORs", maxListed)
		} else if aor != "" {
			text = append(text, aor...)
			ends = append(ends, len(text))
		}
	}
	if len(ends) == 1 {
		return nil, errors.Join(errors.New("the list has no AOR"), lines.Err())
	}
	return func(dst []byte) []byte {
		i := rand.IntN(len(ends) - 1)
		return append(dst, text[ends[i]:ends[i+1]]...)
	}, lines.Err()
}
