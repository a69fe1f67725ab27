// Command weir measures and limits what sandboxed AI agents send out.
package main

import (
	"os"
	"time"

	"github.com/weir/weir/cmd/weir/internal/commands"
)

// release is set by the Makefile.
var release string

func main() { os.Exit(commands.Execute(release, time.Now)) }
