// Package ledgercmd has the commands that read and keep the ledger, with or without a running engine.
package ledgercmd

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/commands/cli"
	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/ledger"
)

// Command is weir ledger.
func Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ledger",
		Short: "Read, verify, prune and back up the ledger, whether or not the engine runs",
		Args:  cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return cli.Usage("unknown command %q for %q", args[0], cmd.CommandPath())
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(queryCommand(), callsCommand(), spendCommand(), asksCommand(), actionsCommand(), verifyCommand(),
		exportCommand(), pruneCommand(), backupCommand())
	return cmd
}

// rowWriter is a listing or an export.
type rowWriter[T any] interface {
	Write(T) error
	Flush() error
	Rows() int
}

// printLedgerRows lists what a filter picks, as a table or, with --json, as JSON Lines.
func printLedgerRows[F, T any](cmd *cobra.Command, flags *ledgerFlags, noun string,
	list func(*ledger.Reader, context.Context, F) (*ledger.Cursor[T], error), filter F, columns []listing.Column[T],
) error {
	reader, err := ledger.OpenReader(*flags.data)
	if err != nil {
		return err
	}
	defer reader.Close()
	cursor, err := list(reader, cmd.Context(), filter)
	if err != nil {
		return err
	}
	return writeLedgerRows(cmd, flags, noun, cursor, listing.New(cmd.OutOrStdout(), flags.json, columns))
}

// writeLedgerRows prints a cursor's rows and, with --follow, those that come
// later. It says on standard error what the listing does not show.
func writeLedgerRows[T any](cmd *cobra.Command, flags *ledgerFlags, noun string, cursor *ledger.Cursor[T], out rowWriter[T]) error {
	ctx := cmd.Context()
	err := copyLedgerRows(ctx, out, cursor)
	switch {
	case err != nil:
	case cursor.Truncated():
		fmt.Fprintf(cmd.ErrOrStderr(), "older %s were left out: these are the newest %d (--limit 0 lists all)\n", noun, flags.limit)
	case out.Rows() == 0 && flags.follow:
		fmt.Fprintf(cmd.ErrOrStderr(), "no %s found yet; waiting for more\n", noun)
	case out.Rows() == 0:
		fmt.Fprintf(cmd.ErrOrStderr(), "no %s found\n", noun)
	}
	for flags.follow && err == nil {
		if err = cursor.Wait(ctx); err == nil {
			err = copyLedgerRows(ctx, out, cursor)
		}
	}
	select {
	case <-ctx.Done():
		if flags.follow {
			return nil // An interrupt is how following ends.
		}
	default:
	}
	return err
}

// copyLedgerRows prints every row that can be read, and returns the first error.
func copyLedgerRows[T any](ctx context.Context, out rowWriter[T], cursor *ledger.Cursor[T]) (first error) {
	for row, err := range cursor.All(ctx) {
		if err != nil {
			first = cmp.Or(first, err)
		} else if err := out.Write(row); err != nil {
			return err
		}
	}
	return cmp.Or(out.Flush(), first)
}
