package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/diameter-slf/slf/internal/textfile"
	"github.com/diameter-slf/slf/sipapp/model"
)

// simFlags declares the flags of a SIM, and returns the function that reads them. Keys are never arguments.
func simFlags(cmd *cobra.Command) func() (model.SIM, error) {
	var sim model.SIM
	f := cmd.Flags()
	fromStdin := f.Bool("keys-stdin", false, "read a SIM's k=HEX and opc=HEX or op=HEX from standard input")
	f.StringVar(&sim.AMF, "amf", "", "the SIM's AMF, as 4 `hex` digits (default 8000)")
	f.StringVar((*string)(&sim.SQN), "sqn", "", "the last sequence `number` that the SIM has seen: 12 hex digits, or decimal")
	f.BoolVar(&sim.RemoveSIM, "remove-sim", false, "delete the SIM's keys")
	cmd.MarkFlagsMutuallyExclusive("keys-stdin", "password-stdin")
	return func() (model.SIM, error) {
		if !*fromStdin {
			return sim, nil
		}
		text, err := readKeys(cmd)
		if err != nil {
			return sim, err
		}
		return parseKeys(sim, text)
	}
}

func readKeys(cmd *cobra.Command) (string, error) {
	const tooLong = 4096
	if isTerminal(os.Stdin) {
		cmd.PrintErr("Keys (k=HEX opc=HEX): ")
		defer cmd.PrintErrln()
		typed, err := term.ReadPassword(int(os.Stdin.Fd()))
		return string(typed), err
	}
	decoded, err := textfile.Decode(io.LimitReader(cmd.InOrStdin(), tooLong), "")
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(decoded)
	return string(text), err
}

var keyPair = regexp.MustCompile(`(\w+)\s*[=:]\s*(\w+)`)

// parseKeys reads NAME=VALUE pairs, or a JSON object. It never repeats them in its error.
func parseKeys(sim model.SIM, text string) (model.SIM, error) {
	bad := errors.New("standard input must hold k=HEX and opc=HEX or op=HEX, and may have amf= and sqn=")
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		in := json.NewDecoder(strings.NewReader(text))
		in.DisallowUnknownFields()
		if in.Decode(&sim) != nil {
			return sim, bad
		}
		text = ""
	}
	for _, pair := range keyPair.FindAllStringSubmatch(text, -1) {
		if !sim.Set(strings.ToLower(pair[1]), pair[2]) {
			return sim, bad
		}
	}
	if sim.K == "" || strings.Trim(keyPair.ReplaceAllString(text, ""), " \t\r\n,;") != "" {
		return sim, bad
	}
	return sim, nil
}

func describeSIM(sim model.SIMDetail) string {
	text := fmt.Sprintf("amf %s, sqn %s, ", sim.AMF, sim.SQN)
	if sim.EncryptedWith == "" {
		return text + "keys not encrypted"
	}
	return text + "keys encrypted with the secret " + sim.EncryptedWith
}
