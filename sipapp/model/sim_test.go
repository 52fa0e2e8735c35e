package model

import (
	"encoding/json"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

// The keys are those of test set 1 of 3GPP TS 35.207.
const k, op, opc = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf"

func TestSIMIsMadeCanonical(t *testing.T) {
	for given, want := range map[SIM]SIM{
		{K: k, OP: op}:           {K: k, OPc: opc},
		{K: k, OP: op, OPc: opc}: {K: k, OPc: opc},
		{K: "0x" + strings.ToUpper(k), OPc: opc[:8] + " " + opc[8:]}: {K: k, OPc: opc},
		{AMF: "0", SQN: "33"}:              {AMF: "0000", SQN: "000000000021"},
		{AMF: "B9B9", SQN: "000000000033"}: {AMF: "b9b9", SQN: "000000000033"},
		{SQN: "0x33"}:                      {SQN: "000000000033"},
		{SQN: "281474976710655"}:           {SQN: "ffffffffffff"},
	} {
		Check(t, given.normalize())
		Equal(t, "the SIM", given, want)
		Check(t, given.normalize())
		Equal(t, "a second time", given, want)
	}
	var sim SIM
	Check(t, json.Unmarshal([]byte(`{"sqn": 100000000000}`), &sim))
	Check(t, sim.normalize())
	Equal(t, "a JSON number of 12 digits", sim.SQN, "00174876e800")
}

func TestBadSIMIsRefusedWithoutShowingIt(t *testing.T) {
	for given, want := range map[SIM]string{
		{K: k}: "together", {OPc: opc}: "together",
		{K: k[1:], OPc: opc}:    "k is not 32",
		{K: k, OP: op, OPc: op}: "not what k and op give",
		{AMF: k}:                "amf", {SQN: k}: "sqn", {SQN: "-1"}: "sqn", {SQN: "1E+11"}: "sqn",
		{RemoveSIM: true, AMF: "0"}: "both",
	} {
		err := given.normalize()
		Fails(t, err, want)
		Equal(t, "the error has a key", strings.Contains(err.Error(), k[2:10]), false)
	}
}
