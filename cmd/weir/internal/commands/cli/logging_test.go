package cli

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"
	"github.com/rs/zerolog"
)

func TestLogsSpellOutWhatATerminalActsOn(t *testing.T) {
	const text = "é\u009b2J\u202e\u2066\x1b\x7f\n"
	var asJSON, asText strings.Builder
	log := zerolog.New(io.MultiWriter(safeLines{&asJSON}, textLog(&asText, false)))
	log.Info().Str("vm", text).Strs("list", []string{text}).Err(errors.New(text)).Msg(text)
	for _, line := range []string{asJSON.String(), asText.String()} {
		if strings.ContainsAny(strings.TrimSuffix(line, "\n"), "\u009b\u202e\u2066\x1b\x7f\n") || strings.Count(line, `u202e`) != 4 {
			t.Errorf("got %q", line)
		}
	}
	var line struct {
		VM string `json:"vm"`
	}
	if err := json.Unmarshal([]byte(asJSON.String()), &line); err != nil || line.VM != text {
		t.Errorf("got %q and %v", line.VM, err)
	}
}
