package watch

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/weir/weir/rules"
)

// Reloader keeps something in step with its files.
type Reloader struct {
	// What is a plural noun, such as "rules".
	What string
	Log  zerolog.Logger
	// Read returns the files as they are, and Apply puts them in force or changes nothing.
	Read  func() []rules.File
	Apply func() error

	seen    [sha256.Size]byte
	failure atomic.Pointer[error]
}

// ReadFiles leaves out what cannot be read, which is a change like any other.
func ReadFiles(paths []string) (files []rules.File) {
	for _, path := range paths {
		if text, err := os.ReadFile(path); err == nil {
			files = append(files, rules.File{Name: path, Text: text})
		}
	}
	return files
}

// Changed reports whether the files differ from when it was last called. Call it
// once before the first load.
func (r *Reloader) Changed() bool {
	hash := sha256.New()
	for _, file := range r.Read() {
		fmt.Fprintf(hash, "%q %d ", file.Name, len(file.Text))
		hash.Write(file.Text)
	}
	before := r.seen
	hash.Sum(r.seen[:0])
	return r.seen != before
}

// Look reloads if the files have changed, or if asked to.
func (r *Reloader) Look(asked bool) {
	if !r.Changed() && !asked {
		return
	}
	if err := r.Apply(); err != nil {
		r.failure.Store(&err)
		r.Log.Error().Err(err).Msgf("the %s were not reloaded; the previous %[1]s stay in force", r.What)
		return
	}
	r.failure.Store(nil)
	r.Log.Info().Msgf("%s reloaded", r.What)
}

// Err says why the files on disk are not what is in force, or is nil.
func (r *Reloader) Err() error {
	if err := r.failure.Load(); err != nil {
		return fmt.Errorf("the previous %s stay in force: %w", r.What, *err)
	}
	return nil
}
