package load

import (
	"bytes"
	"fmt"
	"math"
	"strconv"

	"github.com/imscore/imscore/pkg/aka"
)

// maxPhones keeps the numbers of a range distinct, and its file within what an import takes.
const maxPhones = 1_000_000

// SIMs is a range of IMSIs with one K and OPc.
type SIMs struct {
	first         uint64
	digits, count int
	k, opc        aka.Key
}

// NewSIMs returns count SIMs whose IMSIs count up from first.
func NewSIMs(first string, count int, k, opc aka.Key) (SIMs, error) {
	n, err := strconv.ParseUint(first, 10, 64)
	switch {
	case err != nil || len(first) < 6 || len(first) > 15:
		return SIMs{}, fmt.Errorf("%q is no IMSI: it has 6 to 15 digits", first)
	case count < 1 || count > maxPhones:
		return SIMs{}, fmt.Errorf("the number of phones must be from 1 to %d", maxPhones)
	case n+uint64(count) > uint64(math.Pow10(len(first))):
		return SIMs{}, fmt.Errorf("%d IMSIs from %s do not fit in %d digits", count, first, len(first))
	}
	return SIMs{n, len(first), count, k, opc}, nil
}

func (s SIMs) imsi(i int) string { return fmt.Sprintf("%0*d", s.digits, s.first+uint64(i)) }

// CSV returns the subscribers as a file to import. Each has a number: +1555 and
// the last seven digits of its IMSI.
func (s SIMs) CSV() []byte {
	file := bytes.NewBufferString("IMSI,Ki,OPc,msisdn\n")
	for i := range s.count {
		fmt.Fprintf(file, "'%s,%x,%x,+1555%07d\n", s.imsi(i), [16]byte(s.k), [16]byte(s.opc), (s.first+uint64(i))%1e7)
	}
	return file.Bytes()
}
