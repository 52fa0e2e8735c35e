package load

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strings"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/locator/identity"
)

const maxList = 1 << 30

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
func Listed(path string) (AORs, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	tooLong := fmt.Errorf("%s is longer than %d bytes", path, maxList)
	if info, err := file.Stat(); err == nil && info.Size() > maxList {
		return nil, tooLong
	}
	decoded, err := textfile.Decode(file, "")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var aors []string
	lines, size := bufio.NewScanner(decoded), 0
	lines.Buffer(nil, identity.MaxInput+len("\r\n"))
	for lines.Scan() {
		size += len(lines.Bytes()) + 1
		if size > maxList {
			return nil, tooLong
		}
		if aor := strings.TrimSpace(lines.Text()); aor != "" {
			aors = append(aors, aor)
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("%s has a line of more than %d bytes", path, identity.MaxInput)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case len(aors) == 0:
		return nil, fmt.Errorf("%s has no AOR", path)
	}
	return func(dst []byte) []byte { return append(dst, aors[rand.IntN(len(aors))]...) }, nil
}
