package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/process"
)

// Address is a flag that names a listener. A bare port is on loopback.
type Address string

func (a *Address) String() string { return string(*a) }

// Type names the value in the help.
func (a *Address) Type() string { return "address" }

// Set reads HOST:PORT, a port or off.
func (a *Address) Set(text string) error {
	switch {
	case strings.EqualFold(text, process.Off):
		text = process.Off
	case text != "" && strings.Trim(text, "0123456789") == "":
		text = "127.0.0.1:" + text
	case !strings.Contains(text, ":"):
		return fmt.Errorf("write HOST:PORT, a port, or %s", process.Off)
	}
	*a = Address(text)
	return nil
}

// AddressFlag adds the flag of a listener, with its default.
func AddressFlag(cmd *cobra.Command, addr *string, name, value, what string) {
	*addr = value
	cmd.Flags().Var((*Address)(addr), name, "where "+what+" listens, or off")
}
