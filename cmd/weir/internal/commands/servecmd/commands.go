// Package servecmd has the commands that run an engine or adapters. They turn flags
// into the configuration of package process.
package servecmd

import (
	"time"

	"github.com/spf13/cobra"
)

// Commands returns them all. The clock is the time of day that an engine is handed.
func Commands(clock func() time.Time) []*cobra.Command {
	return []*cobra.Command{runCommand(), serveCommand(clock), hostCommand(), caCommand(), demoCommand()}
}
