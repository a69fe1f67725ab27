package cli

import (
	"io"
	"os"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
)

// LogFlags returns the function that makes the logger once flags are read.
func LogFlags(cmd *cobra.Command) func() (zerolog.Logger, error) {
	level := Choice(cmd, "log-level", "the least that is logged (default info)", "debug", "info", "warn", "error")
	format := Choice(cmd, "log-format", "the log's form (default: text on a terminal, else json)", "text", "json")
	return func() (zerolog.Logger, error) {
		levelName, err := level()
		if err != nil {
			return zerolog.Nop(), err
		}
		formatName, err := format()
		least := zerolog.InfoLevel
		if levelName != "" {
			least, _ = zerolog.ParseLevel(strings.ToLower(levelName))
		}
		var out io.Writer = os.Stderr
		if terminal := IsTerminal(os.Stderr); formatName == "text" || formatName == "" && terminal {
			out = zerolog.ConsoleWriter{Out: os.Stderr, TimeFormat: time.TimeOnly, NoColor: !terminal || os.Getenv("NO_COLOR") != ""}
		}
		return zerolog.New(out).Level(least).With().Timestamp().Logger(), err
	}
}
