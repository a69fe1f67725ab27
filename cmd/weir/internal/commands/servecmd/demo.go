package servecmd

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/ledgercmd"
	"github.com/weir/weir/cmd/weir/internal/demo"
)

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a scripted agent work, misbehave and be stopped",
		Long: `Run a scripted agent through the real adapters, engine and ledger, against mock upstreams
on loopback. It needs no network, keys or set-up, and touches no running engine.`,
		Args: cobra.NoArgs,
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		dir, err := os.MkdirTemp("", "weir-demo")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		// The user's settings are not the demo's.
		for _, setting := range os.Environ() {
			if name, _, _ := strings.Cut(setting, "="); strings.HasPrefix(name, "WEIR_") {
				err = errors.Join(err, os.Unsetenv(name))
			}
		}
		if err := errors.Join(err, os.Setenv("WEIR_VM_USD_PER_DAY", "1")); err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		fmt.Fprintln(out, "Weir is running its default rules, with the VM's daily budget lowered to $1.")
		if err := demo.Play(cmd.Context(), out, dir); err != nil {
			return err
		}
		for _, listing := range [][]string{{"query"}, {"asks"}, {"spend", "--by", "vm,model"}, {"verify"}} {
			fmt.Fprintf(out, "\n$ weir ledger %s\n", strings.Join(listing, " "))
			show := ledgercmd.Command()
			show.SetOut(out)
			show.SetArgs(append(listing, "--data", dir))
			if err := show.ExecuteContext(cmd.Context()); err != nil {
				return err
			}
		}
		return nil
	}
	return cmd
}
