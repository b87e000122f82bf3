package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/imscore/imscore/internal/backend"
	"github.com/imscore/imscore/internal/provision/document"
	"github.com/imscore/imscore/internal/ue"
	"github.com/imscore/imscore/ipsec"
	"github.com/imscore/imscore/pkg/aka"
	"github.com/imscore/imscore/pkg/sip"
	"github.com/imscore/imscore/pkg/socket"
)

// phoneFlags describes a simulated phone.
type phoneFlags struct {
	imsi, k, opc, op, algorithm string
	name, password, impu        string
	pcscf, transport, tlsCA     string
	tlsInsecure                 bool
	local                       netip.Addr
	ipsec                       backend.Mode
	suites                      []string
}

func addPhoneFlags(cmd *cobra.Command) *phoneFlags {
	f, flags := &phoneFlags{}, cmd.Flags()
	f.addSIMFlags(flags, "the SIM's `IMSI`")
	flags.StringVar(&f.algorithm, "algorithm", "milenage", "the SIM's `ALGORITHM`: milenage or xor")
	flags.StringVar(&f.name, "name", "", "user `NAME`, instead of --imsi")
	flags.StringVar(&f.password, "password", "", "digest `PASSWORD`, instead of a SIM")
	flags.StringVar(&f.impu, "impu", "", "public identity to register, as a `URI` (default: from --imsi or --name)")
	flags.StringVar(&f.pcscf, "pcscf", "127.0.0.1", "the P-CSCF, as `HOST[:PORT]`; the port defaults to 5060, or 5061 for TLS")
	flags.TextVar(&f.local, "local", netip.Addr{}, "the phone's own `IP` (default: the one that reaches the P-CSCF)")
	flags.StringVar(&f.transport, "transport", "auto", "`TRANSPORT`: udp, tcp, tls, or auto for UDP with TCP above 1,300 bytes")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "trust the certificates in this PEM `FILE` instead of the system's")
	flags.BoolVar(&f.tlsInsecure, "tls-insecure", false, "accept any certificate from the P-CSCF")
	flags.TextVar(&f.ipsec, "ipsec", backend.Auto, "IPsec `MODE` with a SIM: xfrm, esp, off, or auto, which goes on in clear if either side has none")
	flags.StringSliceVar(&f.suites, "suite", nil, "offer only this `ALG/EALG`, such as hmac-sha-1-96/aes-cbc (repeatable)")
	cmd.MarkFlagsOneRequired("imsi", "name")
	cmd.MarkFlagsMutuallyExclusive("imsi", "name")
	cmd.MarkFlagsMutuallyExclusive("k", "password")
	cmd.MarkFlagsMutuallyExclusive("opc", "op")
	return f
}

func (f *phoneFlags) addSIMFlags(flags *pflag.FlagSet, imsiUsage string) {
	flags.StringVar(&f.imsi, "imsi", "", imsiUsage)
	flags.StringVar(&f.k, "k", "", "the SIM's key K, in `HEX`; for any secret, - reads a line of standard input")
	flags.StringVar(&f.opc, "opc", "", "the SIM's OPc, in `HEX`")
	flags.StringVar(&f.op, "op", "", "the operator's OP, in `HEX`, instead of --opc")
}

// fill completes a configuration, all but its IPsec back end.
func (f *phoneFlags) fill(cmd *cobra.Command, c *ue.Config) error {
	common, err := settings(cmd)
	if err != nil {
		return err
	}
	if err := readSecrets(cmd); err != nil {
		return err
	}
	c.Domain, c.IMPI, c.IMPU, c.Password = string(common.Domain), cmp.Or(f.imsi, f.name), f.impu, f.password
	if !strings.Contains(c.IMPI, "@") {
		c.IMPI += "@" + c.Domain
	}
	if c.SIM, err = f.sim(); err != nil {
		return err
	}
	for _, name := range f.suites {
		suite, err := ipsec.ParseSuite(name)
		if err != nil {
			return usagef("--suite: %w", err)
		}
		c.Suites = append(c.Suites, suite)
	}
	var known bool
	if c.Transport, known = sip.ParseTransport(f.transport); f.transport != "auto" && (!known || c.Transport > sip.TLS) {
		return usagef("--transport: choose auto, udp, tcp or tls")
	}
	if (f.ipsec == backend.XFRM || f.ipsec == backend.ESP) && (c.SIM == nil || c.Transport == sip.TLS) {
		return usagef("--ipsec %s needs a SIM (--k), and UDP or TCP", f.ipsec)
	}
	return f.locate(cmd.Context(), c)
}

func (f *phoneFlags) sim() (*ue.SIM, error) {
	switch {
	case f.k+f.opc+f.op == "":
		return nil, nil
	case f.algorithm == "xor":
		k, err := simKey("k", f.k)
		return ue.NewSIM(aka.XOR(k)), err
	case f.algorithm != "milenage":
		return nil, usagef("--algorithm: choose milenage or xor")
	}
	k, opc, err := f.milenageKeys()
	return ue.NewSIM(aka.Milenage(k, opc)), err
}

func (f *phoneFlags) milenageKeys() (k, opc aka.Key, err error) {
	k, err = simKey("k", f.k)
	switch {
	case err != nil:
		return k, opc, err
	case f.op != "":
		op, err := simKey("op", f.op)
		return k, aka.OPc(k, op), err
	case f.opc == "":
		return k, opc, usagef("--k needs --opc or --op")
	}
	opc, err = simKey("opc", f.opc)
	return k, opc, err
}

func simKey(flag, digits string) (key aka.Key, err error) {
	if err := document.DecodeHex(key[:], digits); err != nil {
		return key, usagef("--%s %w", flag, err)
	}
	return key, nil
}

// locate finds the P-CSCF, and the phone's own address towards it.
func (f *phoneFlags) locate(ctx context.Context, c *ue.Config) error {
	host, digits, err := net.SplitHostPort(f.pcscf)
	if err != nil {
		host, digits = strings.Trim(f.pcscf, "[]"), strconv.Itoa(int(c.Transport.DefaultPort()))
	}
	if port, err := strconv.ParseUint(digits, 10, 16); err != nil || port == 0 || host == "" {
		return usagef("--pcscf: %q is not HOST or HOST:PORT", f.pcscf)
	}
	dialer := net.Dialer{}
	if f.local.IsValid() {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(f.local, 0))
	}
	probe, err := dialer.DialContext(ctx, "udp", net.JoinHostPort(host, digits)) // it sends nothing
	if err != nil {
		return fmt.Errorf("cannot reach the P-CSCF: %w", err)
	}
	c.PCSCF, c.Local = socket.AddrPort(probe.RemoteAddr()), socket.AddrPort(probe.LocalAddr()).Addr()
	if err := probe.Close(); err != nil || c.Transport != sip.TLS {
		return err
	}
	c.TLS = &tls.Config{ServerName: host, InsecureSkipVerify: f.tlsInsecure}
	if f.tlsCA == "" {
		return nil
	}
	pem, err := os.ReadFile(f.tlsCA)
	if err != nil {
		return err
	}
	if c.TLS.RootCAs = x509.NewCertPool(); !c.TLS.RootCAs.AppendCertsFromPEM(pem) {
		return fmt.Errorf("%s holds no PEM certificate", f.tlsCA)
	}
	return nil
}
