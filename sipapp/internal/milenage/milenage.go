// Package milenage is the network's side of AKA (3GPP TS 33.102 §6.3), with the
// functions of TS 35.206 §4.1 and that document's constants.
package milenage

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

// Block is a key, a RAND, or any other value of 128 bits.
type Block [16]byte

// SQN is a sequence number, of 48 bits.
type SQN uint64

// AMF is the authentication management field.
type AMF uint16

const (
	// MaxSQN is the last sequence number.
	MaxSQN SQN = 1<<48 - 1
	// AUTSLen is the size of a USIM's request to resynchronise.
	AUTSLen = sqnLen + macLen

	sqnLen, macLen = 6, 8
)

// Keys are what the network shares with one USIM.
type Keys struct{ K, OPc Block }

// DeriveOPc binds an operator's OP to one K.
func DeriveOPc(k, op Block) Block { return xor(encrypt(newCipher(k), op), op) }

// Vector is one challenge, and what follows from it.
type Vector struct {
	RAND, AUTN, CK, IK Block
	XRES               [8]byte
}

// Vector makes a challenge that a USIM accepts if it has not seen so high a number.
func (keys Keys) Vector(rand Block, sqn SQN, amf AMF) Vector {
	k := keys.start(rand)
	out1, out2 := k.out1(sqn, amf), k.out(rotation2, constant2)
	v := Vector{RAND: rand, CK: k.out(rotation3, constant3), IK: k.out(rotation4, constant4), XRES: [8]byte(out2[8:])}
	v.AUTN = Block(slices.Concat(sqnAndAMF(sqn^sqnOf(out2[:]), amf), out1[:macLen]))
	return v
}

// Resynchronise returns the highest number that a USIM has accepted, if the USIM
// has made auts in answer to rand (TS 33.102 §6.3.5).
func (keys Keys) Resynchronise(rand Block, auts [AUTSLen]byte) (sqn SQN, genuine bool) {
	out5 := keys.start(rand).out(rotation5, constant5)
	sqn = sqnOf(auts[:]) ^ sqnOf(out5[:])
	want := keys.AUTS(rand, sqn)
	return sqn, subtle.ConstantTimeCompare(auts[:], want[:]) == 1
}

// AUTS is the USIM's side of Resynchronise (TS 33.102 §6.3.3).
func (keys Keys) AUTS(rand Block, sqn SQN) [AUTSLen]byte {
	const dummy AMF = 0
	k := keys.start(rand)
	out1, out5 := k.out1(sqn, dummy), k.out(rotation5, constant5)
	concealed := sqnAndAMF(sqn^sqnOf(out5[:]), dummy)[:sqnLen]
	return [AUTSLen]byte(slices.Concat(concealed, out1[macLen:]))
}

// The rotations r1 to r5, in bytes, and the last bytes of c2 to c5.
const (
	rotation1, rotation2, rotation3, rotation4, rotation5 = 8, 0, 4, 8, 12
	constant2, constant3, constant4, constant5            = 1, 2, 4, 8
)

// kernel is the keys with one RAND.
type kernel struct {
	cipher    cipher.Block
	opc, temp Block
}

func (keys Keys) start(rand Block) kernel {
	c := newCipher(keys.K)
	return kernel{c, keys.OPc, encrypt(c, xor(rand, keys.OPc))}
}

// out1 holds f1 and f1*.
func (k kernel) out1(sqn SQN, amf AMF) Block {
	in1 := Block(slices.Repeat(sqnAndAMF(sqn, amf), 2))
	return xor(encrypt(k.cipher, xor(k.temp, rotate(xor(in1, k.opc), rotation1))), k.opc)
}

// out is any of OUT2 to OUT5.
func (k kernel) out(rotation int, constant byte) Block {
	in := rotate(xor(k.temp, k.opc), rotation)
	in[len(in)-1] ^= constant
	return xor(encrypt(k.cipher, in), k.opc)
}

func sqnAndAMF(sqn SQN, amf AMF) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(sqn)<<16|uint64(amf))
}

// sqnOf reads the first 48 bits of at least 64.
func sqnOf(data []byte) SQN { return SQN(binary.BigEndian.Uint64(data) >> 16) }

func newCipher(key Block) cipher.Block {
	c, _ := aes.NewCipher(key[:]) // it fails only for another size
	return c
}

func encrypt(c cipher.Block, in Block) (out Block) {
	c.Encrypt(out[:], in[:])
	return out
}

func xor(a, b Block) (out Block) {
	subtle.XORBytes(out[:], a[:], b[:])
	return out
}

func rotate(b Block, by int) Block { return Block(slices.Concat(b[by:], b[:by])) }
