package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/imscore/imscore/internal/admin"
	"github.com/imscore/imscore/internal/control"
)

func newSACommand() *cobra.Command {
	header := []string{"IMPI", "SET", "ALGORITHMS", "UE", "UE PORTS C/S", "UE SPIS C/S", "OUR PORTS C/S", "OUR SPIS C/S", "PACKETS IN/OUT", "EXPIRES IN"}
	return group("sa", "Show IPsec security associations", listCommand("List the SA sets", control.PCSCF, admin.SAsPath, header, saRow))
}

func saRow(s admin.SASet) []string {
	state := s.State
	if s.InUse {
		state += ", in use"
	}
	return []string{
		s.IMPI, state, s.Alg + "/" + s.EAlg, s.UE.Addr.String(),
		both(s.UE.ClientPort, s.UE.ServerPort), both(s.UE.ClientSPI, s.UE.ServerSPI),
		both(s.PCSCF.ClientPort, s.PCSCF.ServerPort), both(s.PCSCF.ClientSPI, s.PCSCF.ServerSPI),
		both(s.Traffic.PacketsIn, s.Traffic.PacketsOut), timeLeft(s.Expires),
	}
}

func both[N ~uint16 | ~uint32 | ~uint64](a, b N) string { return fmt.Sprintf("%d/%d", a, b) }
