package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/weir/weir/cmd/weir/internal/listing"
	"github.com/weir/weir/events"
)

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

func timeCell(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}

func pairsCell(pairs map[string]string) string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(pairs)) {
		words = append(words, name+"="+pairs[name])
	}
	return cmp.Or(strings.Join(words, " "), "-")
}

func printAll[T any](w io.Writer, asJSON bool, rows []T, columns []listing.Column[T]) error {
	out := listing.New(w, asJSON, columns)
	for _, row := range rows {
		if err := out.Write(row); err != nil {
			return err
		}
	}
	return out.Flush()
}

// interruptible is r, except that a read ends with ctx even if no input comes.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	out, in := io.Pipe()
	stop := context.AfterFunc(ctx, func() { in.CloseWithError(errors.New("interrupted")) })
	go func() {
		defer stop()
		_, err := io.Copy(in, r)
		in.CloseWithError(err)
	}()
	return out
}

// badLines reports the bad lines of an event file, up to a screenful.
type badLines struct {
	out   io.Writer
	count int
}

const badLinesShown = 20

// report returns false for an error that is not about one line.
func (b *badLines) report(err error) bool {
	if _, badLine := errors.AsType[*events.LineError](err); !badLine {
		return false
	}
	if b.count++; b.count <= badLinesShown {
		fmt.Fprintln(b.out, listing.Safe(err.Error()))
	}
	return true
}

func (b *badLines) result() error {
	switch {
	case b.count > badLinesShown:
		return fmt.Errorf("%d bad lines, of which the first %d are shown", b.count, badLinesShown)
	case b.count > 0:
		return errors.New(plural(b.count, "bad line"))
	}
	return nil
}

// progress reads a file, and keeps a line on standard error that says how far.
type progress struct {
	name     string
	file     *os.File
	size     int64 // zero when not known
	read     atomic.Int64
	on, seen bool
	next     time.Time
}

const progressEvery = 100 * time.Millisecond

func newProgress(name string, file *os.File, on bool) *progress {
	p := &progress{name: name, file: file, on: on}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		p.size = info.Size()
	}
	return p
}

func (p *progress) Read(buf []byte) (int, error) {
	n, err := p.file.Read(buf)
	p.read.Add(int64(n))
	return n, err
}

func (p *progress) show(count int64) {
	if !p.on || count%1024 != 0 || time.Now().Before(p.next) {
		return
	}
	p.next, p.seen = time.Now().Add(progressEvery), true
	share := ""
	if p.size > 0 {
		share = fmt.Sprintf("%d%%, ", 100*p.read.Load()/p.size)
	}
	fmt.Fprintf(os.Stderr, "\r\x1b[K%s: %s%d events", p.name, share, count)
}

func (p *progress) clear() {
	if p.seen {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.seen = false
	}
}
