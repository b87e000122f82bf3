package aka

import "crypto/subtle"

type testAlgorithm struct{ k Key }

// XOR returns the algorithm of test SIMs (TS 34.108 8.1.2), with a RES of 128
// bits. It hides nothing: one challenge and its answer reveal K.
func XOR(k Key) Algorithm { return testAlgorithm{k} }

func (t testAlgorithm) MAC(rand RAND, sqn SQN, amf AMF) (macA, macS [8]byte) {
	xdout, s := xor(t.k, rand), sqn.bytes()
	subtle.XORBytes(macA[:], xdout[:8], append(s[:], amf[:]...))
	return macA, macA
}

func (t testAlgorithm) Derive(rand RAND) Derived {
	xdout := xor(t.k, rand)
	ak := [6]byte(xdout[3:9])
	return Derived{RES: xdout[:], CK: rotate(xdout, 1), IK: rotate(xdout, 2), AK: ak, AKStar: ak}
}
