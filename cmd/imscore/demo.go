package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/imscore/imscore/internal/demo"
	"github.com/imscore/imscore/internal/netlab"
)

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Watch two phones register over IPsec and call each other", Args: cobra.NoArgs,
		Long: `Start the core and two simulated phones, each in a private network namespace. The
phones register with IMS-AKA over IPsec, make a call, send a message and
de-register. The demo prints the messages that passed, and the SA table.

It needs no configuration and leaves nothing behind. Without root it uses a user
namespace. Where IPsec cannot be had at all, it says so and runs on loopback
without it. The exit status is 0 only if every step succeeded.`,
	}
	pcap := cmd.Flags().String("pcap", "", "write the packets between the phones and the core to this `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		_ = netlab.Reexec() // the demo finds out what is missing, and says so
		// Neither a repeated Ctrl-C nor a closed pipe may cut the clean-up short.
		signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGTERM, syscall.SIGPIPE)
		return demo.Run(cmd.Context(), demo.Options{Out: cmd.OutOrStdout(), Pcap: *pcap})
	}
	return cmd
}
