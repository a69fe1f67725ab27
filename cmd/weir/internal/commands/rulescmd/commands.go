// Package rulescmd has the commands for writing and trying rules.
package rulescmd

import "github.com/spf13/cobra"

// Commands returns them all.
func Commands() []*cobra.Command {
	return []*cobra.Command{initCommand(), checkCommand(), schemaCommand(), explainCommand(), testCommand(), replayCommand(), suggestCommand()}
}
