package aka

import (
	"crypto/aes"
	"crypto/cipher"
)

type milenage struct {
	kernel cipher.Block
	opc    block
}

// Milenage returns the algorithm of TS 35.206 with its standard constants.
func Milenage(k, opc Key) Algorithm { return newMilenage(k, opc) }

// OPc derives the value that a SIM stores from the operator's OP.
func OPc(k, op Key) Key { return xor(newMilenage(k, Key{}).encrypt(op), op) }

func newMilenage(k, opc Key) milenage {
	kernel, _ := aes.NewCipher(k[:]) // fails only for a wrong key size
	return milenage{kernel, opc}
}

func (m milenage) encrypt(b block) block {
	m.kernel.Encrypt(b[:], b[:])
	return b
}

func (m milenage) MAC(rand RAND, sqn SQN, amf AMF) (macA, macS [8]byte) {
	var in block
	s := sqn.bytes()
	copy(in[:], s[:])
	copy(in[6:], amf[:])
	copy(in[8:], in[:8])
	temp := m.encrypt(xor(rand, m.opc))
	out := xor(m.encrypt(xor(temp, rotate(xor(in, m.opc), 8))), m.opc)
	return [8]byte(out[:8]), [8]byte(out[8:])
}

func (m milenage) Derive(rand RAND) Derived {
	temp := xor(m.encrypt(xor(rand, m.opc)), m.opc)
	out := func(r int, c byte) block { return xor(m.encrypt(xor(rotate(temp, r), block{15: c})), m.opc) }
	out2, out5 := out(0, 1), out(12, 8)
	return Derived{RES: out2[8:], CK: out(4, 2), IK: out(8, 4), AK: [6]byte(out2[:6]), AKStar: [6]byte(out5[:6])}
}
