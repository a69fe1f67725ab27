// Package toolscmd has the commands that stand between an agent and its tools.
package toolscmd

import "github.com/spf13/cobra"

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{mcpCommand(), hookCommand()}
}
