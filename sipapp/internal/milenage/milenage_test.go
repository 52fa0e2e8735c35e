package milenage

import (
	"encoding/hex"
	"fmt"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
)

func block(text string) Block { return Block(Must(hex.DecodeString(text))) }

// These are the test sets 1 to 3 of 3GPP TS 35.207.
func TestTheSpecificationsTestSets(t *testing.T) {
	for _, set := range []struct {
		k, rand, op, opc       string
		sqn                    SQN
		amf                    AMF
		f1, f1Star, f2, f3, f4 string
		f5, f5Star             SQN
	}{
		{
			"465b5ce8b199b49faa5f0a2ee238a6bc", "23553cbe9637a89d218ae64dae47bf35",
			"cdc202d5123e20f62b6d676ac72cb318", "cd63cb71954a9f4e48a5994e37a02baf", 0xff9bb4d0b607, 0xb9b9,
			"4a9ffac354dfafb3", "01cfaf9ec4e871e9", "a54211d5e3ba50bf",
			"b40ba9a3c58b2a05bbf0d987b21bf8cb", "f769bcd751044604127672711c6d3441", 0xaa689c648370, 0x451e8beca43b,
		},
		{
			"0396eb317b6d1c36f19c1c84cd6ffd16", "c00d603103dcee52c4478119494202e8",
			"ff53bade17df5d4e793073ce9d7579fa", "53c15671c60a4b731c55b4a441c0bde2", 0xfd8eef40df7d, 0xaf17,
			"5df5b31807e258b0", "a8c016e51ef4a343", "d3a628ed988620f0",
			"58c433ff7a7082acd424220f2b67c556", "21a8c1f929702adb3e738488b9f5c5da", 0xc47783995f72, 0x30f1197061c1,
		},
		{
			"fec86ba6eb707ed08905757b1bb44b8f", "9f7c8d021accf4db213ccff0c7f71a6a",
			"dbc59adcb6f9a0ef735477b7fadf8374", "1006020f0a478bf6b699f15c062e42b3", 0x9d0277595ffc, 0x725c,
			"9cabc3e99baf7281", "95814ba2b3044324", "8011c48c0c214ed2",
			"5dbdbb2954e8f3cde665b046179a5098", "59a92d3b476a0443487055cf88b2307b", 0x33484dc2136b, 0xdeacdd848cc6,
		},
	} {
		keys, rand := Keys{block(set.k), block(set.opc)}, block(set.rand)
		Equal(t, "OPc", DeriveOPc(keys.K, block(set.op)), keys.OPc)
		v := keys.Vector(rand, set.sqn, set.amf)
		Equal(t, "AUTN", v.AUTN, block(fmt.Sprintf("%012x%04x%s", set.sqn^set.f5, set.amf, set.f1)))
		Equal(t, "f2", hex.EncodeToString(v.XRES[:]), set.f2)
		Equal(t, "f3", v.CK, block(set.f3))
		Equal(t, "f4", v.IK, block(set.f4))
		out1, auts := keys.start(rand).out1(set.sqn, set.amf), keys.AUTS(rand, set.sqn)
		Equal(t, "f1*", hex.EncodeToString(out1[macLen:]), set.f1Star)
		Equal(t, "f5*", sqnOf(auts[:])^set.sqn, set.f5Star)
	}
}

func TestResynchronisationTakesOnlyTheUSIMsOwnWord(t *testing.T) {
	keys, rand := Keys{Block{1}, Block{2}}, Block{3}
	auts := keys.AUTS(rand, 12345)
	sqn, genuine := keys.Resynchronise(rand, auts)
	Equal(t, "the outcome", fmt.Sprint(sqn, genuine), "12345 true")
	for i := range auts {
		forged := auts
		forged[i] ^= 1
		_, genuine = keys.Resynchronise(rand, forged)
		Equal(t, fmt.Sprint("with byte ", i, " changed"), genuine, false)
	}
	_, genuine = keys.Resynchronise(Block{4}, auts)
	Equal(t, "for another RAND", genuine, false)
}
