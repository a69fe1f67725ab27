package cli

import (
	"io"
	"os"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/weir/weir/cmd/weir/internal/listing"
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
		var out io.Writer = safeLines{os.Stderr}
		if terminal := IsTerminal(os.Stderr); formatName == "text" || formatName == "" && terminal {
			out = textLog(os.Stderr, terminal && os.Getenv("NO_COLOR") == "")
		}
		return zerolog.New(out).Level(least).With().Timestamp().Logger(), err
	}
}

// safeLines spells out, in each line of JSON, the characters that a terminal would act on.
type safeLines struct{ out io.Writer }

func (s safeLines) Write(line []byte) (int, error) {
	if _, err := io.WriteString(s.out, listing.SafeJSON(strings.TrimSuffix(string(line), "\n"))+"\n"); err != nil {
		return 0, err
	}
	return len(line), nil
}

// textLog does the same for the text form, which by itself quotes only fields that are strings.
func textLog(out io.Writer, color bool) io.Writer {
	return zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, NoColor: !color, FormatPrepare: func(fields map[string]any) error {
		for name, value := range fields {
			switch value := value.(type) {
			case string:
				if name == zerolog.MessageFieldName {
					fields[name] = listing.Safe(value)
				}
			case []any, map[string]any:
				text, _ := json.Marshal(value, json.Deterministic(true)) // it came from JSON
				if safe := listing.SafeJSON(string(text)); safe != string(text) {
					fields[name] = safe
				}
			}
		}
		return nil
	}}
}
