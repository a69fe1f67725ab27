package cli

import (
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/connect"
)

// BusFlags adds the flags that say how to reach a NATS server.
func BusFlags(cmd *cobra.Command, natsUsage string) *connect.Target {
	t, flags := new(connect.Target), cmd.Flags()
	bindData(cmd, &t.Data)
	flags.StringVar(&t.Bus.URL, "nats", "", natsUsage)
	flags.Var((*partition)(&t.Bus.Partition), "partition", "the engine's partition, where NATS spreads corps over several")
	flags.StringVar(&t.Bus.CredsFile, "nats-creds", "", "a NATS credentials `file`, in place of the token")
	flags.StringVar(&t.Bus.TLSCA, "nats-ca", "", "a PEM `file` of the authorities to trust for NATS over TLS")
	flags.StringVar(&t.Bus.TLSCert, "nats-cert", "", "a client certificate `file` for NATS over TLS")
	flags.StringVar(&t.Bus.TLSKey, "nats-key", "", "the key `file` of --nats-cert")
	return t
}

// EngineFlags is for the commands that talk to a running engine.
func EngineFlags(cmd *cobra.Command) *connect.Target {
	t := BusFlags(cmd, "the `URL` of the engine's bus (default: that of the engine running on --data)")
	cmd.Flags().StringVar(&t.TokenFile, "token-file", "", "a `file` with the token (default: WEIR_TOKEN, or the one in --data)")
	return t
}

// OriginFlag adds --origin.
func OriginFlag(cmd *cobra.Command, t *connect.Target) {
	cmd.Flags().StringVar(&t.Bus.Origin, "origin", "", "this host's `name` on the bus, if its token does not give one")
}

// partition is a flag that names one of the engines that corps are spread over.
// It is empty when they are not.
type partition string

func (p *partition) String() string { return string(*p) }

func (p *partition) Type() string { return "number" }

func (p *partition) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return errors.New("a partition is a number from 0 on")
	}
	*p = partition(strconv.FormatUint(n, 10))
	return nil
}
