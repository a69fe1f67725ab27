package main

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"sync/atomic"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/weir/weir/engine"
	"github.com/weir/weir/rules"
	rulesd "github.com/weir/weir/rules.d"
)

// ruleSource is where --rules says that the rules are.
type ruleSource struct{ paths []string }

func rulesFlag(cmd *cobra.Command) *ruleSource {
	s := new(ruleSource)
	cmd.Flags().StringArrayVar(&s.paths, "rules", nil, "a rule file or a folder of them; may be repeated (default: the built-in rules)")
	return s
}

func (s *ruleSource) read() (rules.Files, error) {
	if len(s.paths) == 0 {
		return rules.ReadFS(rulesd.FS, ".", "rules.d")
	}
	return rules.Read(s.paths...)
}

func (s *ruleSource) load() (*rules.Set, rules.Files, error) {
	files, err := s.read()
	if err != nil {
		return nil, files, err
	}
	set, err := rules.Compile(files.Rules, os.LookupEnv)
	return set, files, err
}

// reloader keeps an engine's rules in step with their files.
type reloader struct {
	source  *ruleSource
	engine  *engine.Engine
	log     zerolog.Logger
	seen    []rules.File
	failure atomic.Pointer[error]
}

// Err says why the files on disk are not the rules in force, or is nil.
func (r *reloader) Err() error {
	if err := r.failure.Load(); err != nil {
		return fmt.Errorf("the previous rules stay in force: %w", *err)
	}
	return nil
}

// look reloads if the files have changed, or if asked to.
func (r *reloader) look(asked bool) {
	files, err := r.source.read()
	same := slices.EqualFunc(files.Rules, r.seen, func(a, b rules.File) bool { return a.Name == b.Name && bytes.Equal(a.Text, b.Text) })
	if same && !asked {
		return
	}
	r.seen = files.Rules
	var set *rules.Set
	if err == nil {
		set, err = rules.Compile(files.Rules, os.LookupEnv)
	}
	if err == nil {
		err = r.engine.SetRules(set)
	}
	if err != nil {
		r.failure.Store(&err)
		r.log.Error().Err(err).Msg("the rules were not reloaded; the previous rules stay in force")
		return
	}
	r.failure.Store(nil)
	logRules(r.log, set, "rules reloaded")
}

func logRules(log zerolog.Logger, set *rules.Set, message string) {
	for _, warning := range set.Warnings() {
		log.Warn().Str("file", warning.File).Int("line", warning.Line).Msg(warning.Message)
	}
	log.Info().Int("rules", len(set.Rules())).Str("revision", set.Revision()).Msg(message)
}
