package document

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/imscore/imscore/hss"
	"github.com/imscore/imscore/pkg/aka"
)

var algorithms = names[hss.Algorithm]{"milenage", "xor"}

// defaultAMF has the separation bit set, as the packet cores' own SIM files do.
var defaultAMF = aka.AMF{0x80, 0x00}

// SIM is an [hss.SIM] with its keys in hex. It has OP or OPc, not both.
type SIM struct {
	Algorithm string  `json:"algorithm,omitempty"`
	K         string  `json:"k,omitempty"`
	OP        string  `json:"op,omitempty"`
	OPc       string  `json:"opc,omitempty"`
	AMF       string  `json:"amf,omitempty"`
	SQN       aka.SQN `json:"sqn"`
}

// over returns old, which may be nil, with the fields that are given replaced.
func (d SIM) over(old *hss.SIM) (*hss.SIM, error) {
	sim := hss.SIM{AMF: defaultAMF}
	if old != nil {
		sim = *old
	}
	var err error
	if d.Algorithm != "" {
		if sim.Algorithm, err = algorithms.parse("the algorithm", d.Algorithm); err != nil {
			return nil, err
		}
	}
	switch {
	case old == nil && d.K == "":
		return nil, errors.New("a SIM needs K")
	case d.OP != "" && d.OPc != "":
		return nil, errors.New("give OPc or OP, not both")
	case sim.Algorithm == hss.XOR:
		sim.OP, sim.OPc = nil, aka.Key{}
	case d.OPc != "":
		sim.OP, err = nil, decodeField(sim.OPc[:], "OPc", d.OPc)
	case d.OP != "":
		sim.OP = new(aka.Key)
		err = decodeField(sim.OP[:], "OP", d.OP)
	case old == nil || old.Algorithm == hss.XOR:
		return nil, errors.New("a Milenage SIM needs OPc or OP")
	}
	if err = errors.Join(decodeField(sim.K[:], "K", d.K), err, decodeField(sim.AMF[:], "AMF", d.AMF)); err != nil {
		return nil, err
	}
	if sim.OP != nil {
		sim.OPc = aka.OPc(sim.K, *sim.OP)
	}
	sim.SQN = max(sim.SQN, d.SQN)
	return &sim, nil
}

func decodeField(into []byte, name, text string) error {
	if text == "" {
		return nil
	}
	if err := DecodeHex(into, text); err != nil {
		return fmt.Errorf("%s %w", name, err)
	}
	return nil
}

// HexDigits strips what people write around hex digits: spaces, colons, hyphens and 0x.
func HexDigits(text string) string {
	var digits string
	for _, part := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" \t\u00a0\u202f:-", r) }) {
		digits += strings.TrimPrefix(strings.ToLower(part), "0x")
	}
	return digits
}

// DecodeHex fills into from text. Its error never quotes the text, which may be a key.
func DecodeHex(into []byte, text string) error {
	const maxText = 256
	if len(text) > maxText {
		return fmt.Errorf("is far longer than %d hex digits", 2*len(into))
	}
	digits := HexDigits(text)
	if strings.Trim(digits, "0123456789abcdef") != "" {
		return errors.New("has a character that is not a hex digit")
	}
	if len(digits) != 2*len(into) {
		return fmt.Errorf("has %d hex digits, not %d", len(digits), 2*len(into))
	}
	_, err := hex.Decode(into, []byte(digits))
	return err
}
