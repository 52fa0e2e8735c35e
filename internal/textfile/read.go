package textfile

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
)

// ReadBytes returns a file of up to limit bytes as it is. It reads none of a longer one, unless that is a pipe.
func ReadBytes(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	tooLong := fmt.Errorf("%s: it is longer than %d bytes", path, limit)
	if info, err := file.Stat(); err == nil && info.Size() > limit {
		return nil, tooLong
	}
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, tooLong
	}
	return data, err
}

// Read returns a plain text file of up to limit bytes, decoded.
func Read(path string, limit int64) (string, error) {
	data, err := ReadBytes(path, limit)
	if err != nil {
		return "", err
	}
	decoded, err := Decode(bytes.NewReader(data), "")
	var text strings.Builder
	if err == nil {
		_, err = io.Copy(&text, decoded)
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
