package model

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/diameter-slf/slf/sipapp/internal/milenage"
)

// SIM changes what AKA needs of a subscriber (RFC 3310, 3GPP TS 35.206). It needs feature level 2.
type SIM struct {
	// K comes with OPc or with OP, each as 32 hex digits. No call gives them back.
	K   string `json:"k,omitempty"`
	OPc string `json:"opc,omitempty"`
	OP  string `json:"op,omitempty"`
	// AMF is 4 hex digits, and 8000 for a new SIM that has none.
	AMF string `json:"amf,omitempty"`
	// SQN is the last sequence number that the SIM has seen. It never lowers the one that is stored.
	SQN SQN `json:"sqn,omitempty"`
	// RemoveSIM deletes the keys.
	RemoveSIM bool `json:"remove_sim,omitempty"`
}

// SQN is in hex if it has 12 digits, a letter or 0x, and otherwise in decimal.
type SQN string

// UnmarshalJSON takes a number too.
func (s *SQN) UnmarshalJSON(text []byte) error {
	number, err := strconv.ParseUint(string(text), 10, 64)
	if err != nil {
		return json.Unmarshal(text, (*string)(s))
	}
	*s = SQN(fmt.Sprintf("0x%x", number))
	return nil
}

// SIMDetail is all that is shown of a SIM.
type SIMDetail struct {
	AMF string `json:"amf"`
	// SQN is the last that was used.
	SQN SQN `json:"sqn"`
	// EncryptedWith names the secret of the key file, if the keys are stored encrypted.
	EncryptedWith string `json:"encrypted_with,omitempty"`
}

// Set takes a field by its JSON name, and reports false for any other name.
func (s *SIM) Set(name, value string) bool {
	field := map[string]*string{"k": &s.K, "opc": &s.OPc, "op": &s.OP, "amf": &s.AMF, "sqn": (*string)(&s.SQN)}[name]
	if field != nil {
		*field = value
	}
	return field != nil
}

// normalize leaves OPc in place of OP. It never repeats a value in its error, since a key may be in the wrong column.
func (s *SIM) normalize() error {
	if s.RemoveSIM && *s != (SIM{RemoveSIM: true}) {
		return errors.New("a change cannot both remove the SIM and set its fields")
	}
	return cmp.Or(s.normalizeKeys(), s.normalizeAMF(), s.normalizeSQN())
}

func (s *SIM) normalizeKeys() error {
	if (s.K == "") != (s.OPc == "" && s.OP == "") {
		return errors.New("k comes together with opc or op")
	}
	if s.K == "" {
		return nil
	}
	k, kErr := parseKey("k", s.K)
	opc, opcErr := parseKey("opc", s.OPc)
	op, opErr := parseKey("op", s.OP)
	if err := cmp.Or(kErr, opcErr, opErr); err != nil {
		return err
	}
	if s.OP != "" {
		derived := milenage.DeriveOPc(k, op)
		if s.OPc != "" && derived != opc {
			return errors.New("opc is not what k and op give")
		}
		opc = derived
	}
	s.K, s.OPc, s.OP = hex.EncodeToString(k[:]), hex.EncodeToString(opc[:]), ""
	return nil
}

func hexDigits(text string) string {
	return strings.TrimPrefix(strings.ToLower(strings.Join(strings.Fields(text), "")), "0x")
}

func parseKey(name, text string) (key milenage.Block, err error) {
	if text == "" {
		return key, nil
	}
	data, err := hex.DecodeString(hexDigits(text))
	if err != nil || len(data) != len(key) {
		return key, fmt.Errorf("%s is not 32 hex digits", name)
	}
	return milenage.Block(data), nil
}

// normalizeAMF takes fewer digits too, since a spreadsheet drops the zeros in front.
func (s *SIM) normalizeAMF() error {
	if s.AMF == "" {
		return nil
	}
	amf, err := strconv.ParseUint(hexDigits(s.AMF), 16, 16)
	if err != nil {
		return errors.New("amf is not 4 hex digits")
	}
	s.AMF = fmt.Sprintf("%04x", amf)
	return nil
}

func (s *SIM) normalizeSQN() error {
	const digits, bits = 12, 48
	text, base := strings.ToLower(string(s.SQN)), 10
	if text == "" {
		return nil
	}
	if len(text) == digits || strings.ContainsAny(text, "xabcdef") {
		base = 16
	}
	sqn, err := strconv.ParseUint(hexDigits(text), base, bits)
	if err != nil {
		return errors.New("sqn is neither 12 hex digits nor a decimal number of up to 48 bits")
	}
	s.SQN = SQN(fmt.Sprintf("%0*x", digits, sqn))
	return nil
}
