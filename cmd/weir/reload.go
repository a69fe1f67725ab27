package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/weir/weir/rules"
)

// reloader keeps something in step with its files.
type reloader struct {
	// what is a plural noun, such as "rules".
	what string
	log  zerolog.Logger
	// read returns the files as they are, and apply puts them in force or changes nothing.
	read  func() []rules.File
	apply func() error

	seen    [sha256.Size]byte
	failure atomic.Pointer[error]
}

// readFiles leaves out what cannot be read, which is a change like any other.
func readFiles(paths []string) (files []rules.File) {
	for _, path := range paths {
		if text, err := os.ReadFile(path); err == nil {
			files = append(files, rules.File{Name: path, Text: text})
		}
	}
	return files
}

// changed reports whether the files differ from when it was last called. Call it
// once before the first load.
func (r *reloader) changed() bool {
	hash := sha256.New()
	for _, file := range r.read() {
		fmt.Fprintf(hash, "%q %d ", file.Name, len(file.Text))
		hash.Write(file.Text)
	}
	before := r.seen
	hash.Sum(r.seen[:0])
	return r.seen != before
}

// look reloads if the files have changed, or if asked to.
func (r *reloader) look(asked bool) {
	if !r.changed() && !asked {
		return
	}
	if err := r.apply(); err != nil {
		r.failure.Store(&err)
		r.log.Error().Err(err).Msgf("the %s were not reloaded; the previous %[1]s stay in force", r.what)
		return
	}
	r.failure.Store(nil)
	r.log.Info().Msgf("%s reloaded", r.what)
}

// Err says why the files on disk are not what is in force, or is nil.
func (r *reloader) Err() error {
	if err := r.failure.Load(); err != nil {
		return fmt.Errorf("the previous %s stay in force: %w", r.what, *err)
	}
	return nil
}
