// Package livecmd has the commands that talk to a running engine.
package livecmd

import "github.com/spf13/cobra"

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{decideCommand(), countersCommand(), asksCommand(), hostsCommand(), topCommand()}
}
