package textfile

import (
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
)

// Read returns a plain text file of up to limit bytes, decoded.
func Read(path string, limit int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }() // it was only read
	decoded, err := Decode(file, "")
	var text strings.Builder
	if err == nil {
		_, err = io.Copy(&text, io.LimitReader(decoded, limit+1))
	}
	if err == nil && int64(text.Len()) > limit {
		err = fmt.Errorf("it is longer than %d bytes", limit)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text.String(), nil
}

// Words yields the words of each line with its number. It passes over empty
// lines, and those that start with #.
func Words(text string) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		number := 0
		for line := range strings.Lines(text) {
			number++
			words := strings.Fields(line)
			if len(words) == 0 || strings.HasPrefix(words[0], "#") {
				continue
			}
			if !yield(number, words) {
				return
			}
		}
	}
}
