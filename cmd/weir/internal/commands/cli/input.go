package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

// IsTerminal reports whether a person is at the other end of f.
func IsTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// Interruptible is r, except that a read ends with ctx even if no input comes.
func Interruptible(ctx context.Context, r io.Reader) io.Reader {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(errors.New("interrupted")) })
	go func() {
		defer stop()
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	return out
}

// BadLines reports the bad lines of an event file, up to a screenful.
type BadLines struct {
	Out   io.Writer
	count int
}

const badLinesShown = 20

// Report returns false for an error that is not about one line.
func (b *BadLines) Report(err error) bool {
	if _, badLine := errors.AsType[*events.LineError](err); !badLine {
		return false
	}
	if b.count++; b.count <= badLinesShown {
		fmt.Fprintln(b.Out, listing.Safe(err.Error()))
	}
	return true
}

// Result is the error of a run that met bad lines, or nil.
func (b *BadLines) Result() error {
	switch {
	case b.count > badLinesShown:
		return fmt.Errorf("%d bad lines, of which the first %d are shown", b.count, badLinesShown)
	case b.count > 0:
		return errors.New(listing.Plural(b.count, "bad line"))
	}
	return nil
}
